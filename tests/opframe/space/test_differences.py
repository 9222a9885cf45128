from functools import partial

import numpy as np
import pytest

from opframe import (
    Axis,
    Grid,
    InputError,
    first_difference,
    mixed_difference,
    second_difference,
    upwind_difference,
)
from tests.convergence import orders

AXES = [
    partial(Axis.sinh, 0, 1, centre=0.4, compression=2),
    partial(Axis.log, 1, 2),
    partial(Axis.uniform, 0, 1),
]
RATES = [0.9, -1.1, 0.7]


def measured_order(build, factor, ndim, counts=(33, 65)):
    """On exp(rates · x), whose every derivative is a multiple of itself; edges included."""
    errors = []
    for count in counts:
        grid = Grid(*(axis(count) for axis in AXES[:ndim]))
        u = np.exp(sum(rate * x for rate, x in zip(RATES, grid.coordinates, strict=False)))
        errors.append(np.abs(build(grid) @ u / u - factor).max())
    return orders(errors)[0]


@pytest.mark.parametrize(("ndim", "axis"), [(1, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
@pytest.mark.parametrize(("difference", "power"), [(first_difference, 1), (second_difference, 2)])
@pytest.mark.parametrize(
    ("side", "order"), [("central", 2), ("forward", 1), ("forward", 2), ("backward", 2)]
)
def test_orders_hold_up_to_the_edge(difference, power, side, order, ndim, axis):
    build = partial(difference, axis=axis, side=side, order=order)
    assert measured_order(build, RATES[axis] ** power, ndim) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("difference", "power"), [(first_difference, 1), (second_difference, 2)])
def test_fourth_order(difference, power):
    build = partial(difference, axis=0, order=4)
    assert measured_order(build, RATES[0] ** power, 1) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(("ndim", "axes"), [(2, (0, 1)), (3, (2, 0))])
@pytest.mark.parametrize("sides", [("central", "central"), ("forward", "backward")])
def test_mixed_differences_are_of_second_order(ndim, axes, sides):
    build = partial(mixed_difference, axes=axes, sides=sides)
    factor = RATES[axes[0]] * RATES[axes[1]]
    assert measured_order(build, factor, ndim) == pytest.approx(2, abs=0.15)


def test_a_narrow_difference_is_tridiagonal_and_loses_order_on_the_edge():
    build = partial(first_difference, axis=0, narrow=True)
    assert set(build(Grid(AXES[0](9))).weights) == {(-1,), (0,), (1,)}
    assert measured_order(build, RATES[0], 1) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("order", [1, 2])
def test_upwinding_follows_the_sign_at_each_node(order):
    errors = []
    for count in 65, 129:
        grid = Grid(AXES[0](count))
        (x,) = grid.coordinates
        term = upwind_difference(grid, 0, 0.5 - x, order=order)
        errors.append(np.abs(term @ np.exp(x) - (0.5 - x) * np.exp(x)).max())
        assert not term.weights[(1,)][x > 0.5].any()
        assert not term.weights[(-1,)][x < 0.5].any()
        assert term.metzler().is_metzler == (order == 1)
    assert orders(errors)[0] == pytest.approx(order, abs=0.1)


def test_upwinding_is_zero_on_an_inflow_edge():
    matrix = upwind_difference(Grid(AXES[2](6)), 0, 1.0, order=2).matrix.toarray()
    assert not matrix[-1].any()
    assert matrix[-2].any()


@pytest.mark.parametrize(("peclet", "metzler"), [(1.99, True), (2.01, False)])
def test_central_convection_is_metzler_up_to_a_cell_peclet_number_of_two(peclet, metzler):
    grid = Grid(np.arange(9))
    term = second_difference(grid, 0, narrow=True) + peclet * first_difference(grid, 0, narrow=True)
    assert (term * (np.arange(9) % 8 > 0)).metzler().is_metzler == metzler


@pytest.mark.parametrize(
    "arguments",
    [{"axis": 1}, {"axis": 0, "order": 3}, {"axis": 0, "side": "up"}, {"axis": 0, "order": 4}],
)
def test_impossible_differences_are_refused(arguments):
    with pytest.raises(InputError):
        first_difference(Grid([0, 1, 2]), **arguments)
