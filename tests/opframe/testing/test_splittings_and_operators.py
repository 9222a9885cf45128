import numpy as np
import pytest

from opframe import (
    Axis,
    Grid,
    Operator,
    Splitting,
    Term,
    first_difference,
    second_difference,
    upwind_difference,
)
from opframe.testing import check
from problems import ConvectionDiffusion, Heat


def splitting(split, **declarations):
    return type("Mine", (Splitting,), {"split": lambda _, terms: split(terms), **declarations})


def operator(assemble, **declarations):
    methods = {"assemble": lambda self, t, u: {"term": assemble(self.grid, t, u)}}
    return type("Mine", (Operator,), methods | declarations)


def diffusion(grid, t, u):
    return second_difference(grid, 0, narrow=True)


def no_mixed(terms):
    return {name: term for name, term in terms.items() if name != "mixed"}


def emptying(terms):
    return dict(terms.popitem() for _ in list(terms))


def undivided(grid, t, u):
    (x,) = grid.coordinates
    return Term(grid, {(-1,): 1, (0,): -2, (1,): 1}) * (x[1] - x[0]) ** -3


class Boastful(ConvectionDiffusion):
    def discretise(self, nodes, until):
        equation = super().discretise(nodes, until)
        equation.operator.is_metzler = True
        return equation


WRONG = {
    "a dropped term": (splitting(no_mixed), "sum", "off by"),
    "a doubled term": (splitting(lambda t: {**t, "more": sum(t.values())}), "sum", "off by"),
    "terms as Metzler parts": (splitting(dict, keeps_metzler=True), "metzler", "'convection'"),
    "emptying its input": (splitting(emptying), "inputs-unchanged", "changes the terms"),
    "an overstated order": (
        operator(lambda grid, t, u: upwind_difference(grid, 0, 1.0), order=2),
        "order",
        "1.00; declared 2",
    ),
    "a wrong power of h": (operator(undivided), "order", "-1.00: it does not converge"),
    "central convection as Metzler": (
        operator(lambda grid, t, u: first_difference(grid, 0), is_metzler=True),
        "metzler",
        "negative off-diagonal",
    ),
    "Metzler only while u is smooth": (
        operator(
            lambda grid, t, u: diffusion(grid, t, u) * (30 + diffusion(grid, t, u) @ u),
            is_metzler=True,
        ),
        "metzler",
        "negative off-diagonal",
    ),
    "Metzler only on fine grids": (Boastful, "metzler", "negative off-diagonal"),
    "not linear": (operator(lambda g, t, u: diffusion(g, t, u) * u, linear=True), "linear", "on u"),
    "not autonomous": (
        operator(lambda g, t, u: diffusion(g, t, u) * np.sin(4 * np.pi * t + 1), autonomous=True),
        "autonomous",
        "on t",
    ),
}


@pytest.mark.parametrize(("subject", "name", "reason"), WRONG.values(), ids=WRONG)
def test_a_wrong_one_fails_the_right_check_and_no_other(subject, name, reason):
    report = check(subject, examples=10)
    assert report.failures == [name]
    assert reason in report.results[name].detail


@pytest.mark.parametrize(
    ("subject", "reason"),
    [
        (splitting(lambda terms: terms["nothing"]), "split raised KeyError"),
        (splitting(lambda terms: list(terms.values())), "must return a dict"),
        (splitting(lambda terms: {"a": np.eye(99)}), "unusable part"),
        (operator(lambda grid, t, u: 1 / 0), "in 2-D, 1-D, 3-D, assemble raised ZeroDivisionError"),
        (operator(lambda grid, t, u: diffusion(grid, t, u) * np.nan), "not finite"),
    ],
)
def test_one_that_breaks_fails_with_the_reason(subject, reason):
    report = check(subject, examples=1)
    assert reason in report.results[report.failures[0]].detail


def test_nested_parts_and_plain_matrices_are_taken():
    nested = splitting(lambda terms: {"all": {name: t.matrix for name, t in terms.items()}})
    assert check(nested, examples=5).results["sum"].status == "passed"


@pytest.mark.parametrize("order", [2, 4])
def test_an_operator_that_declares_nothing_learns_its_order(order):
    results = check(operator(lambda grid, t, u: second_difference(grid, 1, order=order))).results
    assert results["order"].status == "measured"
    assert results["order"].measured == pytest.approx(order, abs=0.1)
    assert results["metzler"].measured is (order == 2)


def test_an_instance_has_one_grid_and_so_no_order():
    results = check(operator(diffusion, is_metzler=True)(Grid(Axis.log(1, 9, 7)))).results
    assert results["order"].status == "skipped"
    assert results["metzler"].status == "passed"


@pytest.mark.parametrize(
    ("problem", "order", "metzler"),
    [
        (Heat(dimensions=1), 2, "passed"),
        (Heat(dimensions=3), 2, "passed"),
        ("convection-diffusion", 2, "passed"),
        ("convection-diffusion(stencil=upwind)", 1, "passed"),
        ("anisotropic-diffusion", 2, "measured"),
    ],
)
def test_a_problem_stands_for_its_operator(problem, order, metzler):
    report = check(problem)
    assert report
    assert report.results["order"].measured == pytest.approx(order, abs=0.1)
    assert report.results["metzler"].status == metzler
