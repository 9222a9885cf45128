"""Every scheme passes the kit, and the table in the manual is what the kit measures."""

import math
import re
from functools import cache
from pathlib import Path

import pytest

from opframe import InputError, Splitting, TimeStepper
from opframe.parameters import parameters_of
from opframe.registry import create, find, registered
from opframe.testing import check, parametrize_checks

PAGE = (Path(__file__).parents[2] / "docs" / "choosing-a-scheme.md").read_text(encoding="utf-8")
STEPPERS = sorted(n for n, entry in registered(TimeStepper).items() if entry.module == "schemes")
SPLITTINGS = sorted(n for n, entry in registered(Splitting).items() if entry.module == "schemes")


@cache
def report(name):
    return check(name, examples=3)


@pytest.mark.parametrize("name", STEPPERS + SPLITTINGS)
def test_passes_the_kit(name):
    assert report(name), str(report(name))


@parametrize_checks(
    "strang(implicit-euler, substeps=2, explicit=explicit-euler)",
    "lie(balanced=true)",
    "lie(balanced=false)",
    "rannacher(hundsdorfer-verwer)",
    "pade(0, 1)",
    "pade(3, 0)",
    examples=3,
)
def test_passes_the_kit_with_arguments(run_check):
    run_check()


@pytest.mark.parametrize("name", STEPPERS)
def test_the_order_on_non_commuting_parts_is_the_declared_one(name):
    order = report(name).results["order"]
    if name in ("adaptive", "scheme-a", "scheme-b"):
        assert not order.declared
    else:
        assert order.measured == pytest.approx(order.declared, abs=0.1)


@pytest.mark.parametrize("name", STEPPERS)
def test_the_manual_has_the_measured_figures(name):
    (row,) = re.findall(rf"^\| `{name}` \|(.*)\|$", PAGE.partition("## Arguments")[0], re.MULTILINE)
    words = {
        "exact": math.inf,
        "any": math.inf,
        "none": 0,
        "refused": None,
        "yes": True,
        "no": False,
    }
    cells = [cell.strip().replace("−", "-") for cell in row.split("|")]
    for title, cell in zip(
        ("order", "positivity", "contraction", "steady-states"), cells[:4], strict=True
    ):
        written = words[cell] if cell in words else pytest.approx(float(cell), abs=0.06)
        assert report(name).results[title].measured == written, title


@pytest.mark.parametrize("name", STEPPERS)
def test_the_manual_has_every_argument(name):
    rows = [row for row in PAGE.partition("## Arguments")[2].splitlines() if row.startswith("|")]
    text = " ".join(row for row in rows if f"`{name}`" in row.split("|")[1])
    assert all(f"`{argument}" in text for argument in parameters_of(find(TimeStepper, name)))


@pytest.mark.parametrize(
    "name",
    [
        "theta(1.5)",
        "douglas(0)",
        "pade(0, 0)",
        "pade(1, 11)",
        "strang(substeps=0)",
        "lie(heat)",
        "rannacher(steps=-1)",
        "adaptive(tolerance=0)",
        "richardson(expm)",
        "richardson(adaptive)",
        "richardson(rannacher)",
        "spl2(shift=1)",
    ],
)
def test_impossible_arguments_are_refused(name):
    with pytest.raises(InputError):
        create(TimeStepper, name)


@pytest.mark.parametrize(("name", "order"), [("strang", 0), ("crank-nicolson", 2), ("douglas", 2)])
def test_splitting_loses_its_order_beside_a_stiff_dirichlet_edge(name, order):
    assert report(name).results["stiff-edges"].measured == pytest.approx(order, abs=0.3)
