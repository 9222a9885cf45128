"""The shipped studies: checked whole, and run on small grids."""

import numpy as np
import pandas as pd
import pytest

import opframe
from opframe.studies import document, measuring
from opframe.studies.study import interpret
from problems.studies.counterparts import sections


def cut_down(name, experiments, tmp_path):
    """Run some of a study's experiments, by index, each with some of its keys replaced."""
    study = document.read(name).content
    study["experiment"] = [study["experiment"][index] for index in experiments]
    for experiment, changes in zip(study["experiment"], experiments.values(), strict=True):
        for table, keys in changes.items():
            experiment[table] = experiment.get(table, {}) | keys
    return opframe.ablate(study | {"extras": "", "repeats": 1}, tmp_path, workers=1)


@pytest.mark.parametrize("name", ["quick", "paper", "positivity"])
def test_every_run_of_a_shipped_study_is_valid(name):
    cases = interpret(document.read(name)).cases(100)
    assert all(measuring.resolve(case.settings)["has_reference"] for case in cases)


def test_quick_finds_the_declared_orders_in_time(tmp_path):
    results = cut_down("quick", {1: {"cross": {"dt": [0.01, 0.005]}}}, tmp_path)
    assert results["scheme"].nunique() == 6
    expected = np.minimum(results["declared_order"], 2)
    assert list(results["order_in_time"]) == pytest.approx(list(expected), abs=0.25)
    assert "Refining the step" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_paper_shows_the_printed_method_fail_and_the_repairs_work(tmp_path):
    results = cut_down("paper", {0: {"baseline": {"nodes": "40x20", "until": 0.04}}}, tmp_path)
    assert list(results["status"]) == ["diverged"] + ["ok"] * 7
    error = results.set_index("scheme")["max_error"]
    assert error["1. Stable sub-steps"] > 2 * error["3. A consistent mixed step"]
    assert error["4. The grid's motion"] > 2 * error["5. The log grid"]
    assert error["6. Hundsdorfer–Verwer (default)"] > 10 * error["7. Fourth-order differences"]


def test_positivity_shows_what_a_monotone_stencil_buys_and_costs(tmp_path):
    coarse = {"resolution": [{"nodes": "33x33", "dt": 0.02}]}
    results = cut_down(
        "positivity", {0: {"cross": {"nodes": ["30x15"]}}, 2: {"cross": coarse}}, tmp_path
    )
    assert list(results["metzler"]) == list(results["stencil"] != "central")
    central, upwind, _ = results.tail(3).itertuples()
    assert central.minimum < -0.01 < 0 <= upwind.minimum
    assert central.max_error < upwind.max_error


def test_the_counterparts_of_the_papers_table_and_figures():
    made = {title: item for title, _, item in sections(pd.DataFrame({"nodes": ["9x9", "40x20"]}))}
    picard, numbers, *drawn = made.values()
    assert list(picard["Step"]) == [1, 2, 3, 5, 10, 20]
    assert picard["Our increment"][1:].is_monotonic_decreasing
    summary = opframe.solve("forward", nodes=(40, 20), until=0.2).summary()
    assert picard["Our error"].iloc[-1] == pytest.approx(summary["l2_error"], rel=0.01)
    assert list(numbers["Ours"][-3:]) == pytest.approx([260, 79.8, 2.61], rel=0.005)
    assert len(drawn) == 7
    assert all(figure.axes[0].has_data() for figure in drawn)
