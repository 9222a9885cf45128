"""Neumann and Robin edges, and the flux form: positivity, contraction, mass and order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opframe import (
    Axis,
    ConstantOperator,
    Equation,
    Grid,
    InputError,
    Neumann,
    Robin,
    SchemeWarning,
    first_difference,
    flux_difference,
    march,
    second_difference,
    solve,
    upwind_difference,
)
from tests.convergence import orders

LINE = Grid(Axis.uniform(0, 1, 11))
HEAT = ConstantOperator(LINE, {"xx": second_difference(LINE, 0, narrow=True)})
POSITIVE = st.sampled_from(["implicit-euler", "expm", "lie", "strang(implicit-euler)"])


@st.composite
def flows(draw, in_flux_form, periodic=False):
    """A Metzler operator on an uneven grid at any Péclet number, and a rough state ≥ 0."""
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    shape = draw(st.lists(st.integers(4, 7), min_size=1, max_size=2))
    nodes = [np.cumsum(rng.uniform(0.05, 0.3, count)) for count in shape]
    grid = Grid(*(Axis(x, period=x[-1] if periodic else None) for x in nodes))
    terms = {}
    for axis in range(grid.ndim):
        d = draw(st.sampled_from([0, 1e-3, 1])) * rng.uniform(0.5, 1, shape)
        v = draw(st.sampled_from([0, 1, -50])) * rng.normal(1, 1, shape)
        terms[f"{axis}"] = (
            flux_difference(grid, axis, d, v)
            if in_flux_form
            else d * second_difference(grid, axis, narrow=True) + upwind_difference(grid, axis, v)
        )
    return ConstantOperator(grid, terms), rng.random(shape) * (rng.random(shape) < 0.3)


def cooling(loss, inflow):
    return [Robin(-loss, -inflow, end="low"), Robin(loss, inflow, end="high")]


def states(equation, stepper, dt):
    steps = march(equation, stepper=stepper, dt=dt, until=3 * dt, metzler="raise")
    return [step.values for step in steps]


@given(
    st.booleans().flatmap(flows),
    POSITIVE,
    st.sampled_from([1e-4, 0.01]),
    st.sampled_from([0, 3, 1e3]),
    st.sampled_from([0, 1]),
)
def test_data_that_are_not_negative_stay_so(drawn, stepper, dt, loss, inflow):
    operator, u = drawn
    for values in states(Equation(operator, u, cooling(loss, inflow)), stepper, dt / 10):
        assert values.min() >= -1e-12 * max(values.max(), 1)


@given(flows(False), POSITIVE, st.sampled_from([1e-4, 0.1]), st.sampled_from([0, 3]))
def test_the_max_norm_never_grows_under_an_edge_that_only_loses(drawn, stepper, dt, loss):
    operator, u = drawn
    u = u - u.max() / 3
    norms = [
        np.abs(v).max() for v in [u, *states(Equation(operator, u, cooling(loss, 0)), stepper, dt)]
    ]
    assert (np.diff(norms) <= 1e-12).all()


@given(
    st.booleans().flatmap(lambda periodic: flows(True, periodic)),
    st.sampled_from(["implicit-euler", "crank-nicolson", "douglas", "esdirk4", "mprk22"]),
    st.sampled_from([1e-3, 10]),
)
def test_the_flux_form_keeps_the_mass_and_implicit_euler_its_sign(drawn, stepper, dt):
    operator, u = drawn
    volumes, dt = operator.grid.volumes, dt if stepper != "douglas" else 1e-3
    for values in states(Equation(operator, u), stepper, dt):
        assert (volumes * values).sum() == pytest.approx((volumes * u).sum(), rel=1e-9, abs=1e-15)
        if stepper in ("implicit-euler", "mprk22"):
            assert values.min() >= -1e-12 * values.max()


@pytest.mark.parametrize("spike", range(4))
def test_a_spike_beside_a_neumann_edge_neither_dips_nor_overshoots(spike):
    equation = Equation(HEAT, np.eye(11)[spike], Neumann(0.0))
    values = solve(equation, stepper="implicit-euler", dt=1e-4, until=1e-4).values
    assert 0 <= values.min() <= values.max() <= 1


@pytest.mark.parametrize("stepper", ["implicit-euler", "crank-nicolson"])
@pytest.mark.parametrize("slope", [None, 0.0, 2.0])
def test_in_flux_form_the_mass_changes_only_by_what_a_neumann_edge_lets_in(slope, stepper):
    edges = [] if slope is None else [Neumann(0.0), Neumann(slope, end="high")]
    heat = ConstantOperator(LINE, {"xx": 3 * flux_difference(LINE, 0, 0.5)})
    end = solve(Equation(heat, np.eye(11)[0], edges), stepper=stepper, until=0.1).values[-1]
    assert LINE.volumes @ end == pytest.approx(0.05 + 0.1 * 1.5 * (slope or 0))


@pytest.mark.parametrize("stepper", ["hundsdorfer-verwer", "esdirk4"])
@pytest.mark.parametrize("in_flux_form", [False, True])
def test_robin_edges_are_of_second_order(in_flux_form, stepper):
    def exact(t, x, y):
        return np.exp(0.8 * x - 0.6 * y + (1 - 0.8 * 0.5) * t)

    edges = [
        Robin(lambda x, y: 1 + y, lambda t, x, y: (1.8 + y) * exact(t, x, y), 0),
        Robin(-2.0, lambda t, x, y: -2.6 * exact(t, x, y), 1),
    ]
    errors = []
    for count in 17, 33:
        grid = Grid(*[Axis.sinh(0, 1, count, centre=0.3, compression=1.5)] * 2)
        plain = {
            "x": second_difference(grid, 0) - 0.5 * first_difference(grid, 0),
            "y": second_difference(grid, 1),
        }
        fluxes = {"x": flux_difference(grid, 0, 1, 0.5), "y": flux_difference(grid, 1, 1)}
        operator = ConstantOperator(grid, fluxes if in_flux_form else plain)
        equation = Equation(operator, exact(0, *grid.coordinates), edges)
        end = solve(equation, stepper=stepper, until=0.2, dt=0.1 / count).values[-1]
        errors.append(np.abs(end - exact(0.2, *grid.coordinates)).max())
    assert errors[-1] < 1e-3
    assert orders(errors)[0] == pytest.approx(2, abs=0.2)


def test_where_the_spacing_alternates_the_documented_ways_give_second_order():
    errors = []
    for count in 21, 41:
        grid = Grid(np.linspace(0, 1, count) + 0.3 / count * (np.arange(count) % 2))
        (x,) = grid.coordinates
        wide = second_difference(grid, 0, order=4) @ np.sin(x) + np.sin(x)
        operator = ConstantOperator(grid, {"xx": flux_difference(grid, 0, 1)})
        end = solve(Equation(operator, np.cos(np.pi * x)), stepper="expm", until=0.1).values[-1]
        solved = end - np.cos(np.pi * x) * np.exp(-0.1 * np.pi**2)
        errors.append([np.abs(wide).max(), np.abs(solved).max()])
    assert (np.log2(np.divide(*errors)) > [2.8, 1.85]).all()


def test_exponential_fitting_is_exact_in_a_boundary_layer():
    (x,) = LINE.coordinates
    assert flux_difference(LINE, 0, 0.01, 1) @ np.exp(100 * (x - 1)) == pytest.approx(0, abs=1e-15)


def test_a_robin_edge_that_the_grid_cannot_follow_is_refused():
    with pytest.raises(InputError, match="sign of its coefficient"):
        solve(Equation(HEAT, 1.0, Robin(15.0, 0.0)))


@pytest.mark.parametrize(
    "data",
    [
        {"source": lambda t, u: -u},
        {"source": lambda t, y: -y},
        {"obstacle": lambda t, state: -state},
        {"edges": Neumann(lambda t, u: -u)},
    ],
)
def test_a_function_that_hopes_for_the_solution_is_told_where_to_get_it(data):
    with pytest.warns(SchemeWarning, match=r"reaction=.*Robin"):
        solve(Equation(HEAT, 1.0, **data), until=0.01)


@pytest.mark.filterwarnings("error")
def test_an_axis_may_be_called_u():
    grid = Grid(Axis.uniform(0, 1, 3, name="u"))
    still = ConstantOperator(grid, {"none": np.zeros((3, 3))})
    assert solve(Equation(still, 0.0, source=lambda t, u: u)).values[-1] == pytest.approx(
        [0, 0.5, 1]
    )


@pytest.mark.parametrize("together", [False, True])
def test_a_flux_beside_an_ordinary_difference_leaves_the_edge_its_condition(together):
    plain, flux = HEAT.freeze() * 0.5, flux_difference(LINE, 0, 0.5)
    operator = ConstantOperator(LINE, {"a": plain + flux} if together else {"a": plain, "b": flux})
    ends = [solve(Equation(each, lambda x: x, Neumann(0.0))).values for each in (operator, HEAT)]
    assert ends[0] == pytest.approx(ends[1])


def test_a_robin_coefficient_that_hopes_for_the_time_is_refused():
    with pytest.raises(InputError, match="constant in time"):
        solve(Equation(HEAT, 1.0, Robin(lambda t: 1 + t, 0.0)))
