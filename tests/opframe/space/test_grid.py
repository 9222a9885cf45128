import numpy as np
import pytest

from opframe import Axis, Grid, InputError


@pytest.mark.parametrize(
    ("axis", "straighten"),
    [
        (Axis.uniform(0.1, 0.9, 9), lambda x: x),
        (Axis.log(0.1, 0.9, 9), np.log),
        (Axis.logit(0.1, 0.9, 9), lambda x: np.log(x / (1 - x))),
        (Axis.sinh(0.1, 0.9, 9, centre=0.3, compression=8), lambda x: np.arcsinh(10 * (x - 0.3))),
        (Axis.mapped(0.1, 0.9, 9, np.sqrt, np.square), np.sqrt),
    ],
)
def test_an_axis_is_even_in_its_map_and_hits_its_ends(axis, straighten):
    steps = np.diff(straighten(axis.nodes))
    assert steps == pytest.approx(steps[0])
    assert axis.nodes[[0, -1]].tolist() == [0.1, 0.9]


def test_the_metric_comes_from_the_map_or_else_the_nodes():
    axis = Axis.log(1, np.e**4, 41)
    slope, bend = axis.metric()
    assert slope == pytest.approx(0.1 * axis.nodes, rel=1e-9)
    assert bend == pytest.approx(0.01 * axis.nodes, rel=1e-8)
    slope, bend = Axis(np.arange(6.0) ** 2).metric()
    assert slope == pytest.approx(2 * np.arange(6))
    assert bend == pytest.approx(2)


def test_coordinates_broadcast_over_the_grid():
    grid = Grid([0, 1], [0, 1, 2], Axis.uniform(0, 1, 4))
    assert (grid.shape, grid.size, grid.ndim) == ((2, 3, 4), 24, 3)
    assert sum(grid.coordinates).shape == grid.shape


@pytest.mark.parametrize(
    "build",
    [
        lambda: Axis([0, 0, 1]),
        lambda: Axis([0, np.nan]),
        lambda: Axis([[0, 1]]),
        lambda: Axis.uniform(1, 0, 5),
        lambda: Axis.uniform(0, 1, 1),
        lambda: Axis.uniform(0, 1, 2.5),
        lambda: Axis.log(0, 1, 5),
        lambda: Axis.logit(0.5, 1, 5),
        lambda: Axis.sinh(0, 1, 5, centre=0, compression=0),
        lambda: Grid(),
    ],
)
def test_impossible_grids_are_refused(build):
    with pytest.raises(InputError):
        build()
