"""The monotone wide stencil: its signs, its moments, and the solves that rest on them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opframe
from opframe import Grid, System, Term
from opframe.errors import MetzlerError
from opframe.testing import check
from problems import AmericanPut, Backward, DownAndOut, Forward
from problems.volatility.lattice import Flow, Lattice
from problems.volatility.monotone import monotone, smoothed
from schemes import ByOffset, Expm, ImplicitEuler, Lie, Strang

pytestmark = pytest.mark.filterwarnings("error::opframe.SchemeWarning")

GRID = Grid(np.arange(9), np.arange(8))
X, Y = GRID.coordinates
INNER = np.s_[1:-1, 1:-1]
FLAT = np.ones(GRID.shape)
CURVED = np.exp(0.05 * X + 0.03 * Y + 0.001 * X * Y)
FORWARD = Forward(stencil="monotone")

pairs = st.tuples(*[st.floats(-100, 100)] * 2)
seeded = settings(max_examples=60, derandomize=True, deadline=None)


def whole(spread, drift, s, growth=0.0):
    return sum(monotone(GRID, Flow(spread, drift, growth), s).values())


def error(problem=FORWARD, until=0.1, **options):
    return opframe.solve(problem, until=until, metzler="raise", **options).summary()["l2_error"]


@seeded
@given(pairs, pairs, st.floats(0, 50), st.floats(0, 3), st.integers(0, 1000))
def test_any_flow_on_any_surface_is_metzler_and_sums_to_the_growth(
    spread, drift, growth, roughness, seed
):
    s = np.exp(roughness * np.random.default_rng(seed).normal(size=GRID.shape))
    terms = monotone(GRID, Flow(spread, drift, growth), s)
    for term in terms.values():
        assert all(w.min() >= 0 for offset, w in term.weights.items() if any(offset))
    total = sum(terms.values())
    rounding = 1e-12 * (1 + sum(term.norm() for term in terms.values()))
    np.testing.assert_allclose((total @ FLAT)[INNER], growth, rtol=0, atol=rounding)


@seeded
@given(pairs, pairs)
def test_on_a_flat_surface_the_drift_is_exact_and_diffusion_is_only_added(spread, drift):
    total = whole(spread, drift, FLAT)
    offsets = np.array(list(total.weights))
    weights = np.array([w[INNER].ravel() for w in total.weights.values()])
    np.testing.assert_allclose(weights.T @ offsets - drift, 0, atol=1e-9)
    added = np.einsum("kn,ki,kj->nij", weights, offsets, offsets) / 2 - np.outer(spread, spread)
    assert np.linalg.eigvalsh(added).min() > -1e-9


@pytest.mark.parametrize("arm", [(1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (1, -2)])
def test_a_lattice_direction_gets_its_plain_second_difference(arm):
    weights = whole(3.0 * np.array(arm), (0.0, 0.0), FLAT).weights
    row = {offset: w[4, 4] for offset, w in weights.items() if w[4, 4]}
    assert row == pytest.approx({arm: 9, (-arm[0], -arm[1]): 9, (0, 0): -18})


@pytest.mark.parametrize("arm", [(1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (1, -2), (-2, 1)])
def test_no_weight_jumps_where_the_bracket_changes(arm):
    angles = np.arctan2(arm[1], arm[0]) + np.array([-1e-9, 1e-9])
    before, after = (whole((5 * np.cos(a), 5 * np.sin(a)), (3.0, -2.0), CURVED) for a in angles)
    assert (before - after).norm() < 1e-5


@pytest.mark.parametrize("angle", np.linspace(0, np.pi, 7))
def test_on_its_own_surface_it_agrees_with_central_differences(angle):
    flow = Flow((5 * np.cos(angle), 5 * np.sin(angle)), (1.0, -2.0), 0.0)
    central = sum(Lattice(GRID).central(flow).values()) @ CURVED
    corrected, plain = (
        np.abs(whole(flow.spread, flow.drift, s) @ CURVED - central)[INNER].max()
        for s in (CURVED, FLAT)
    )
    assert corrected < plain / 100


def test_smoothing_keeps_parabolas_and_removes_ripples():
    x, y = np.ix_(np.linspace(0, 1, 200), np.linspace(0, 1, 100))
    s = np.exp(x * x - 2 * x * y + y)
    np.testing.assert_allclose(smoothed(s), s, rtol=1e-10)
    ripple = np.pad(0.01 * (-1.0) ** np.indices((198, 98)).sum(axis=0), 1)
    assert np.abs(smoothed(s * np.exp(ripple)) / s - 1)[5:-5, 5:-5].max() < 1e-5


def test_the_central_stencil_fails_the_policy_that_the_monotone_one_passes():
    assert error(nodes=(50, 25)) < 7e-4
    with pytest.raises(MetzlerError, match="not Metzler"):
        error(Forward(), nodes=(50, 25))


def test_the_operator_claims_only_what_holds():
    operator = FORWARD.discretise((8, 8), 0.1).operator
    assert (operator.is_metzler, operator.order) == (True, None)
    assert check(FORWARD)


def test_it_converges_at_second_order():
    stepper = Strang(ImplicitEuler(), substeps=32)
    errors = [error(until=0.03, nodes=(2 * n + 1, n + 1), stepper=stepper) for n in (40, 80, 160)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.1)


@pytest.mark.parametrize("stepper", [None, "lie", "strang"])
def test_split_steps_are_accurate_at_the_default_grid_and_step(stepper):
    assert error(nodes=(200, 100), stepper=stepper) < 1e-4


@pytest.mark.parametrize("stepper", ["implicit-euler", "expm", "lie(expm)"])
def test_exact_and_unsplit_steps_agree(stepper):
    assert error(until=0.03, nodes=(50, 25), stepper=stepper) < 7e-4


@pytest.mark.parametrize(
    ("problem", "options", "bound"),
    [
        (replace(FORWARD, form="delta"), {"nodes": (100, 50)}, 2e-4),
        (replace(FORWARD, grid="sinh"), {"nodes": (200, 100)}, 1.2e-3),
        (FORWARD, {"nodes": (100, 50), "until": 1.0}, 2e-4),
        (FORWARD, {"nodes": (100, 50), "until": 1.0, "dt": 1.0}, 7e-3),
        (Backward(stencil="monotone"), {"nodes": (100, 50)}, 2e-4),
        (AmericanPut(stencil="monotone"), {"nodes": (60, 60)}, 1e-3),
        (DownAndOut(stencil="monotone"), {"nodes": (60, 50), "until": 0.15}, 1e-3),
    ],
    ids=["delta", "sinh", "long", "one-step", "backward", "american", "barrier"],
)
def test_other_problems_and_steps(problem, options, bound):
    assert error(problem, **options) < bound


def test_a_disturbed_surface_decays_as_under_central_differences():
    # The exact surface hardly moves, so a scheme that did nothing would pass the tests above.
    x, y = np.ix_(np.linspace(0, np.pi, 120), np.linspace(0, np.pi, 60))
    bump = 1 + 0.2 * (np.sin(x) * np.sin(y)) ** 2

    def march(problem):
        equation = problem.discretise(bump.shape, 0.03)
        disturbed = replace(equation, initial=equation.initial * bump)
        schemes = {name: getattr(problem.defaults, name) for name in ("stepper", "splitting")}
        return opframe.solve(disturbed, until=0.03, dt=5e-4, **schemes).values

    wide, central = march(FORWARD), march(Forward())
    assert np.abs(wide[-1] - central[-1]).max() < 0.05 * np.abs(central[-1] - central[0]).max()


@pytest.mark.parametrize("dt", [1e-4, 0.01, 0.3])
@pytest.mark.parametrize("composition", [Lie, Strang])
@pytest.mark.parametrize("inner", [ImplicitEuler(), Expm()], ids=["implicit-euler", "expm"])
def test_compositions_keep_a_spike_non_negative_at_any_step(composition, inner, dt):
    equation = FORWARD.discretise((16, 12), 1.0)
    system = System.from_parts(ByOffset().split(equation.operator.terms(0.05, equation.initial)))
    spike = np.zeros(16 * 12)
    spike[12 * 12 + 8] = 1
    stepper = composition(inner)
    result = stepper.step(system, spike, dt)
    assert stepper.positivity_bound(system) == np.inf
    assert result.min() >= -1e-14 * result.max()
    assert np.count_nonzero(result > 0) > 1


def test_each_part_is_nearly_at_rest_only_with_its_own_share_of_the_growth():
    equation = FORWARD.discretise((100, 50), 0.1)
    s, growth = equation.initial, 1 / (2 * 0.01)
    terms = equation.operator.terms(0.01, s)
    own, even = (
        max(np.abs(part @ s / s).max() for part in ByOffset().split(each).values()) / growth
        for each in (terms, {"whole": sum(terms.values())})
    )
    assert own < 0.2
    assert even > 1


def test_offset_regroups_terms_that_share_a_direction():
    terms = {name: Term(GRID, {(step, 0): 1.0}) for name, step in [("up", 1), ("down", -1)]}
    (part,) = ByOffset().split(terms).values()
    assert (part - sum(terms.values())).norm() == 0
