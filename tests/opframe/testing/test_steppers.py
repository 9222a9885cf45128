"""The kit on steppers whose faults, and whose true limits, are known beforehand."""

import math
import warnings

import numpy as np
import pytest

from opframe import DivergenceError, InputError, TimeStepper
from opframe.testing import Result, check
from schemes import CrankNicolson, ImplicitEuler, Lie, Strang, Theta
from tests.opframe.testing.subjects import always, implicit, only, stepper


class Douglas(TimeStepper):
    order = 1
    theta = 0.5

    def step(self, system, u, dt):
        y = u + dt * system.apply(u)
        for part in system.implicit_parts:
            y = part.solve(self.theta * dt, y - self.theta * dt * part.apply(u))
        return y


class Overstated(ImplicitEuler):
    order = 2


class NearlyTrapezoidal(Theta):
    order = 2


class AlwaysPositive(CrankNicolson):
    positivity_bound = always

    def contraction_bound(self, system):
        return CrankNicolson().contraction_bound(system)


class AlwaysContracting(CrankNicolson):
    contraction_bound = always


class SlightlyGenerous(CrankNicolson):
    def positivity_bound(self, system):
        return 1.02 * super().positivity_bound(system)


class IgnoresGrowth(ImplicitEuler):
    positivity_bound = always


class Lopsided(Strang):
    def _sequence(self, system):
        return [(part, 1.0) for part in system.parts]


class SteadyLie(Lie):
    keeps_steady_states = True


class Counting(TimeStepper):
    calls = 0

    def step(self, system, u, dt):
        self.calls += 1
        return system.solve(dt * (1 + 1e-9 * self.calls), u)


def implicit_parts_only(system, u, dt):
    for part in system.implicit_parts:
        u = part.solve(dt, u)
    return u


def in_place(system, u, dt):
    u += dt * system.apply(u)
    return u


def scales_the_matrix(system, u, dt):
    system.matrix.data *= dt
    return system.solve(dt, u)


def draws(system, u, dt):
    np.random.random()  # noqa: NPY002
    return system.solve(dt, u)


def skips_zero_rows(system, u, dt):
    return np.where(system.term.diagonal() == 0, u, system.solve(dt, u))


WRONG = {
    "a flipped sign": (stepper(lambda s, u, dt: s.solve(-dt, u)), "consistency", "to -1·F(u)"),
    "a step 1% short": (stepper(lambda s, u, dt: s.solve(0.99 * dt, u)), "consistency", "0.99·F"),
    "doing nothing": (stepper(lambda s, u, dt: u), "consistency", "tends to 0·F(u)"),
    "a forgotten source": (
        stepper(lambda s, u, dt: u + dt * (s.matrix @ u)),
        "consistency",
        "on one part and a source",
    ),
    "a forgotten part": (stepper(implicit_parts_only), "consistency", "an explicit mixed part"),
    "a wrong start": (
        stepper(lambda s, u, dt: s.solve(dt if s.index else dt / 2, u)),
        "consistency",
        "0.5·F(u)",
    ),
    "an overstated order": (Overstated(), "order", "; declared 2"),
    "a slightly wrong weight": (NearlyTrapezoidal(0.502), "order", "declared 2"),
    "an unsymmetric Strang": (Lopsided(), "order", "up to 2.00; declared 2"),
    "claiming to be exact": (stepper(implicit, order=math.inf), "order", "declared exact"),
    "Crank–Nicolson at any step": (AlwaysPositive(), "positivity", "= 2; declared any"),
    "a bound 2% too long": (SlightlyGenerous(), "positivity", "below the declared 2.04"),
    "a bound blind to growth": (IgnoresGrowth(), "positivity", "is singular"),
    "contraction at any step": (AlwaysContracting(), "contraction", "the max norm grows"),
    "drifting steady states": (SteadyLie(), "steady-states", "on two Metzler parts, one moves"),
    "frozen edges": (stepper(skips_zero_rows, order=2), "moving-edges", "declared 2"),
    "writing to u": (stepper(in_place), "inputs-unchanged", "writes to u"),
    "writing to A": (stepper(scales_the_matrix), "inputs-unchanged", "writes to A"),
    "keeping state": (Counting(), "repeatability", "two results"),
    "drawing random numbers": (stepper(draws), "repeatability", "random state"),
    "an order in words": (stepper(implicit, order="two"), "order", "must be a number"),
    "a bound of None": (
        stepper(implicit, positivity_bound=lambda *_: None),
        "positivity",
        "positivity_bound must be a number",
    ),
}


@pytest.mark.parametrize(("subject", "name", "reason"), WRONG.values(), ids=WRONG)
def test_a_wrong_scheme_is_caught_for_the_right_reason(subject, name, reason):
    result = only(name, subject, examples=5)
    assert result.status == "failed"
    assert reason in result.detail


def test_a_broken_claim_fails_nothing_else_and_has_the_smallest_counterexample():
    report = check(AlwaysPositive, examples=5)
    assert report.failures == ["positivity"]
    assert report.results["positivity"].counterexample == {
        "parts": {"a": [[-1]]},
        "u": [1],
        "dt": 4,
        "result": [pytest.approx(-1 / 3)],
    }


def test_a_ten_line_scheme_checks_cleanly():
    report = check(Douglas)
    assert report
    assert report.results["order"].measured == pytest.approx(1, abs=0.05)
    assert "up to 2.0" in report.results["order"].detail


def test_a_scheme_that_declares_nothing_learns_its_order_and_limits():
    report = check(stepper(lambda system, u, dt: u + dt * system.apply(u)), examples=5)
    assert report
    for name in "order", "positivity", "contraction":
        assert report.results[name].status == "measured"
        assert report.results[name].measured == pytest.approx(1, abs=0.02)
    for name, holds in (
        ("positivity", lambda y: y.min() >= 0),
        ("contraction", lambda y: max(abs(y)) <= 1),
    ):
        example = report.results[name].counterexample
        a, u = np.array(example["parts"]["a"]), np.array(example["u"])
        assert u.size <= 2
        assert not holds(u + example["dt"] * a @ u)


def test_exceeding_the_declared_order_is_shown():
    result = only("order", stepper(CrankNicolson().step, order=1))
    assert result.status == "passed"
    assert "exceeds" in result.detail


def test_an_order_keeps_its_sign():
    result = only("order", stepper(lambda s, u, dt: s.solve(dt, u) + 0.01, order=1))
    assert result.status == "failed"
    assert result.measured == pytest.approx(-1, abs=0.2)


def test_errors_that_cancel_on_the_way_do_not_fail_a_true_order():
    assert only("order", Theta(0.501)).status == "passed"


def test_order_zero_declares_inconsistency():
    halved = stepper(lambda system, u, dt: system.solve(dt / 2, u), order=0)
    assert only("consistency", halved).status == "measured"
    assert only("order", halved).measured == pytest.approx(0, abs=0.05)


def test_hypothesis_finds_and_shrinks_what_the_fixed_systems_miss():
    def overshoots(system, u, dt):
        return system.solve(dt, u) - 0.5 * (len(system.parts) == 3 and dt > 1e-9)

    claims = stepper(overshoots, positivity_bound=ImplicitEuler.positivity_bound, theta=1)
    first, again = (only("positivity", claims) for _ in range(2))
    assert first.status == "failed"
    assert len(first.counterexample["parts"]) == 3
    assert len(first.counterexample["u"]) == 2
    assert first == again


def test_hypothesis_lowers_a_limit_that_the_fixed_systems_overstate():
    def explicit_in_space(system, u, dt):
        return u + dt * system.apply(u) if system.term.grid.ndim == 3 else system.solve(dt, u)

    result = only("positivity", stepper(explicit_in_space))
    assert (result.status, result.measured) == ("measured", pytest.approx(1, abs=0.01))


def refuses(system, u, dt):
    raise InputError("not today")


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (lambda s, u, dt: 1 / 0, "step raised ZeroDivisionError: division by zero (subjects.py"),
        (lambda s, u, dt: u * np.nan, "NaN"),
        (lambda s, u, dt: np.append(u, 0), "float64 of shape"),
        (lambda s, u, dt: u + 0j, "complex128"),
        (lambda s, u, dt: None, "returned None"),
        (lambda s, u, dt: s.apply(u[:-1]), "expected a vector"),
    ],
)
def test_a_step_that_breaks_fails_every_check_with_the_reason(step, reason):
    for result in check(stepper(step)).results.values():
        assert result.status == "failed"
        assert reason in result.detail


def test_a_refusal_is_a_skip_but_refusing_everything_fails():
    report = check(stepper(refuses))
    assert report.failures == ["consistency"]
    assert report.results["order"] == Result("skipped", "not today")

    picky = stepper(lambda s, u, dt: (refuses if s.explicit_parts else implicit)(s, u, dt))
    result = only("order", picky)
    assert result.skips == {"an explicit mixed part": "not today"}
    assert "skipped (an explicit mixed part): not today" in str(result)


def test_saying_that_a_step_is_too_long_ends_the_limit_and_fails_nothing():
    def careful(system, u, dt):
        if dt * -system.term.diagonal().min() > 0.5:
            raise DivergenceError("too long")
        return system.solve(dt, u)

    report = check(stepper(careful, order=1), examples=5)
    assert report
    assert report.results["positivity"].measured == pytest.approx(0.5, abs=0.01)


def test_warnings_stay_inside():
    def noisy(system, u, dt):
        warnings.warn("noise", stacklevel=1)
        return system.solve(dt, u)

    with warnings.catch_warnings(action="error"):
        assert only("consistency", stepper(noisy)).status == "passed"


def test_a_stepper_that_reuses_its_output_is_caught():
    buffers = {}

    def reusing(self, system, u, dt):
        out = buffers.setdefault(u.size, np.empty(u.size))
        out[:] = system.solve(dt, u)
        return out

    result = check(type("Reusing", (TimeStepper,), {"step": reusing}), examples=1).results
    assert result["repeatability"].detail == "two steps return the same array"
