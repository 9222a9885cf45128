"""The kit on a user's own reaction or flux."""

from dataclasses import dataclass

import numpy as np
import pytest

from opframe import (
    Axis,
    ConstantOperator,
    Equation,
    Grid,
    Operator,
    Problem,
    Settings,
    Term,
    first_difference,
    flux_difference,
    second_difference,
)
from opframe.testing import check
from tests.opframe.testing.subjects import only


def diagonal(grid, values):
    return Term(grid, {(0,) * grid.ndim: values})


class PorousMedium(Operator):
    """(u³)_xx + u·(1 − u), with its Jacobian."""

    powers = 3, 2

    def assemble(self, t, u):
        diffusion = second_difference(self.grid, 0) @ diagonal(self.grid, u**2)
        return {"diffusion": diffusion, "reaction": diagonal(self.grid, 1 - u)}

    def jacobian(self, t, u):
        cube, square = self.powers
        diffusion = second_difference(self.grid, 0) @ diagonal(self.grid, cube * u**2)
        return {"diffusion": diffusion, "reaction": diagonal(self.grid, 1 - square * u)}


def test_a_right_jacobian_passes():
    assert only("jacobian", PorousMedium).status == "passed"


@pytest.mark.parametrize(
    ("powers", "term"), [((2, 2), "diffusion"), ((3.001, 2), "diffusion"), ((3, 1), "reaction")]
)
def test_a_wrong_jacobian_fails_at_an_entry(powers, term):
    result = only("jacobian", type("Wrong", (PorousMedium,), {"powers": powers}))
    assert result.status == "failed"
    assert f"its term {term!r}" in result.detail
    if term == "reaction":
        example = result.counterexample
        assert example["row"] == example["column"]
        assert f"differences give {1 - 2 * example['u at the column']:.4f}"[:-1] in result.detail


def test_a_jacobian_under_other_names_is_checked_as_a_whole():
    class Whole(PorousMedium):
        def jacobian(self, t, u):
            return {"all": sum(super().jacobian(t, u).values())}

    assert only("jacobian", Whole).status == "passed"
    assert only("jacobian", type("Wrong", (Whole,), {"powers": (1, 2)})).status == "failed"


@pytest.mark.parametrize(
    ("term", "status", "detail"),
    [
        (lambda grid, u: flux_difference(grid, 0, u**2, u), "passed", "kept"),
        (
            lambda grid, u: first_difference(grid, 0) @ diagonal(grid, u / 2),
            "passed",
            "kept, but for what passes the edges",
        ),
        (
            lambda grid, u: u**2 * second_difference(grid, 0),
            "failed",
            "L makes or destroys mass away from the edges",
        ),
    ],
)
def test_a_flux_is_held_to_its_claim_of_mass(term, status, detail):
    members = {"guarantees": {"mass": True}, "assemble": lambda s, t, u: {"x": term(s.grid, u)}}
    result = only("mass", type("Flux", (Operator,), members))
    assert (result.status, result.detail) == (status, detail)


def mixture(reaction):
    grid = Grid(Axis.species("a", "b"), Axis.periodic(0, 1, 12))
    operator = ConstantOperator(grid, {"x": flux_difference(grid, 1, [1, 2])})
    return check(Equation(operator, [1.0, 0.0], reaction=reaction))


def test_a_reaction_keeps_the_mass_or_shows_what_it_keeps():
    report = mixture(lambda t, u: [u[1] - u[0] ** 2, u[0] ** 2 - u[1]])
    assert report
    assert (report.kind, report.results["mass"].detail) == ("equation", "kept")
    dimer = mixture(lambda t, u: [-2 * u[0] ** 2, u[0] ** 2]).results["mass"]
    assert dimer.measured is False
    assert dimer.detail == "L keeps it, and the reaction changes it, but keeps 1·a + 2·b"


@pytest.mark.parametrize(
    ("reaction", "reason"),
    [
        (lambda t, u: u * (1 - u.mean()), "at other nodes"),
        (lambda t, u: np.roll(u, 1, axis=1), "at other nodes"),
        (lambda t, u: np.log(-u), "not finite"),
        (lambda t, u: u.nothing, "AttributeError"),
    ],
)
def test_a_reaction_that_the_march_cannot_use_fails(reaction, reason):
    result = mixture(reaction).results["reaction"]
    assert result.status == "failed"
    assert reason in result.detail


@dataclass(frozen=True)
class Regimes(Problem):
    """Diffusion in each of a few regimes, which switch."""

    count: int = 2
    asks: bool = True
    order: float = 2

    @property
    def defaults(self):
        return Settings(nodes=(41, self.count) if self.asks else (41,))

    def discretise(self, nodes, until):
        assert nodes[1:] in [(), (self.count,)]
        grid = Grid(Axis.uniform(0, 1, nodes[0]), range(self.count))
        switching = Term(grid, {(0, 1): 1, (0, 0): -1, (0, -1): 1})
        terms = {"x": second_difference(grid, 0), "switching": switching}
        return Equation(ConstantOperator(grid, terms, order=self.order, is_metzler=True), 1.0)


@pytest.mark.parametrize("asks", [True, False])
@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_an_axis_of_a_few_nodes_is_left_as_it_is(count, asks):
    report = check(Regimes(count, asks))
    assert report, str(report)
    assert report.results["order"].measured == pytest.approx(2, abs=0.1)
    assert check(Regimes(count, asks, order=3)).failures == ["order"]


def test_a_periodic_axis_has_its_order():
    class Ring(Problem):
        def discretise(self, nodes, until):
            grid = Grid(Axis.species("a", "b"), Axis.periodic(0, 1, nodes[0]))
            terms = {"x": second_difference(grid, 1, order=4)}
            return Equation(ConstantOperator(grid, terms, order=4), 1.0)

    assert only("order", Ring()).measured == pytest.approx(4, abs=0.1)
