import numpy as np
import pytest

from opframe import (
    Axis,
    ConstantOperator,
    Dirichlet,
    Equation,
    Grid,
    InputError,
    Neumann,
    mixed_difference,
    second_difference,
    solve,
    upwind_difference,
)
from tests.convergence import orders

RATES = np.array([0.8, -0.6, 0.5])


def heat(count, ndim, edges, mixed=0.0):
    """A heat equation that exp(rates · x + growth·t) solves, and that solution."""
    grid = Grid(*[Axis.sinh(0, 1, count, centre=0.3, compression=1.5)] * ndim)
    terms = {f"{axis}": second_difference(grid, axis) for axis in range(ndim)}
    if mixed:
        terms["mixed"] = mixed * mixed_difference(grid)
    growth = np.sum(RATES[:ndim] ** 2) + mixed * RATES[0] * RATES[1]

    def exact(t, *point):
        return np.exp(growth * t + sum(r * x for r, x in zip(RATES, point, strict=False)))

    def neumann(axis, end=None):
        return Neumann(lambda t, *point: RATES[axis] * exact(t, *point), axis, end)

    conditions = {
        "dirichlet": [Dirichlet(exact)],
        "neumann": [neumann(axis) for axis in range(ndim)],
        "both": [neumann(0, "low"), Dirichlet(exact, 0, "high"), *map(neumann, range(1, ndim))],
    }
    operator = ConstantOperator(grid, terms)
    return Equation(operator, exact(0, *grid.coordinates), conditions[edges]), exact


def error(count, *arguments, stepper="hundsdorfer-verwer", steps=4):
    equation, exact = heat(count, *arguments)
    solution = solve(equation, stepper=stepper, until=0.2, dt=0.2 / (steps * (count - 1)))
    return np.abs(solution.values[-1] - exact(0.2, *solution.grid.coordinates)).max()


@pytest.mark.parametrize("edges", ["dirichlet", "neumann", "both"])
@pytest.mark.parametrize(("ndim", "mixed"), [(1, 0), (2, 0), (2, 0.8), (3, 0)])
def test_moving_edge_data_keep_second_order(ndim, mixed, edges):
    errors = [error(count, ndim, edges, mixed) for count in (17, 33)]
    assert errors[-1] < 1e-3
    assert orders(errors)[0] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("stepper", ["strang", "strang(expm)"])
def test_each_part_takes_its_own_share_of_a_flux(stepper):
    unsplit = error(17, 2, "neumann", stepper="expm")
    assert error(17, 2, "neumann", stepper=stepper) == pytest.approx(unsplit, rel=0.05)


def test_the_equation_holds_on_an_edge_without_a_condition():
    def wave(t, x):
        return np.sin(3 * (x - t))

    errors = []
    for count in 41, 81:
        grid = Grid(Axis.uniform(0, 1, count))
        operator = ConstantOperator(grid, {"flow": upwind_difference(grid, 0, -1.0, order=2)})
        equation = Equation(operator, wave(0, *grid.coordinates), [Dirichlet(wave, 0, "low")])
        errors.append(abs(solve(equation, dt=0.5 / count).values[-1, -1] - wave(1, 1)))
    # Upwinding's phase error is h²k³/3 per unit of distance, 1.4e-3 here.
    assert errors[-1] < 1.5e-3
    assert orders(errors)[0] == pytest.approx(2, abs=0.3)


def test_a_later_condition_replaces_an_earlier_one_and_dirichlet_takes_the_corners():
    operator = heat(5, 2, "dirichlet")[0].operator
    edges = [Dirichlet(1.0), Dirichlet(2.0, 1, "high"), Neumann(9.0, 0), Neumann(0.0, 0, "low")]
    values = solve(Equation(operator, 0.0, edges), until=0.01).values[-1]
    assert values[[0, -1]][:, [0, -1]].tolist() == [[1, 2], [1, 2]]
    assert abs(values[0, 2] - values[1, 2]) < 0.1 < 1 < values[-1, 2] - values[-2, 2]
    with pytest.raises(InputError, match="condition 1 has no effect"):
        solve(Equation(operator, 0.0, [Neumann(1.0, 0), Dirichlet(0.0)]))


@pytest.mark.parametrize(
    "edge", [Dirichlet(np.nan), Dirichlet(lambda t, x: [1, 2, 3]), Neumann(0.0, axis=1), 0.0]
)
def test_bad_edge_data_are_refused(edge):
    with pytest.raises(InputError):
        solve(Equation(heat(5, 1, "dirichlet")[0].operator, 0.0, [edge]))
