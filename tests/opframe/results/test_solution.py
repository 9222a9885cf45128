import json
from dataclasses import dataclass

import numpy as np
import pytest

import opframe
from opframe import Axis, Equation, Grid, InputError, Term


@dataclass(frozen=True)
class Decay(opframe.Problem):
    ndim: int = 2

    @property
    def defaults(self):
        return opframe.Settings(nodes=(9, 8, 7)[: self.ndim], stepper="expm", dt=0.1)

    def discretise(self, nodes, until):
        grid = Grid(*(Axis.log(1, 2, count, name=f"x{count}") for count in nodes))
        loss = Term(grid, {(0,) * self.ndim: -1.0})
        return Equation(opframe.ConstantOperator(grid, {"loss": loss}), self.reference(grid, 0))

    def reference(self, grid, t):
        return np.exp(-t) * sum(grid.coordinates) ** 3


@pytest.fixture(scope="module")
def solution():
    return opframe.solve(Decay())


def test_interpolation_is_cubic_in_space_and_time(solution):
    x, y = np.array([[1.0], [1.37]]), np.array([1.11, 1.5, 2.0])
    assert solution.interpolate(1, x, y) == pytest.approx(np.exp(-1) * (x + y) ** 3, rel=1e-12)
    assert solution.interpolate(0.33, 1.2, 1.3) == pytest.approx(np.exp(-0.33) * 2.5**3, rel=1e-5)


def test_a_point_outside_is_named_or_is_nan(solution):
    with pytest.raises(InputError, match=r"1 of 2 points are outside.*x8 is 2.5"):
        solution.interpolate(1, 1.5, [1.5, 2.5])
    values = solution.interpolate([0.5, 1.5, np.nan], 1.5, 1.5, outside="nan")
    assert np.isnan(values).tolist() == [False, True, True]


def test_a_single_saved_time_can_be_queried():
    assert opframe.solve(Decay(), times=[]).interpolate(1, 1, 1) == pytest.approx(8 / np.e)


def test_the_summary_measures_the_error():
    summary = opframe.solve(Decay(), stepper="implicit-euler").summary()
    assert summary["l2_error"] == pytest.approx(np.e / 1.1**10 - 1)
    assert summary["max_error"] == pytest.approx(64 * (1.1**-10 - 1 / np.e))
    assert json.loads(json.dumps(summary))["parameters"] == {"ndim": 2}


def test_a_saved_solution_loads_back_whole(solution, tmp_path):
    solution.save(tmp_path / "decay")
    loaded = opframe.load(tmp_path / "decay", problem=Decay())
    assert loaded.summary() == solution.summary()
    assert np.array_equal(loaded.values, solution.values)
    assert np.array_equal(loaded.history, solution.history)
    assert (loaded.grid.axes[1].name, loaded.grid.axes[1].scale) == ("x8", "log")
    assert opframe.load(tmp_path / "decay").error() is None


def test_a_problem_that_contradicts_the_file_is_refused(solution, tmp_path):
    solution.save(tmp_path / "decay.npz")
    with pytest.raises(InputError, match="ndim = 2, not 3"):
        opframe.load(tmp_path / "decay.npz", problem=Decay(3))
    with pytest.raises(InputError, match="cannot load"):
        opframe.load(tmp_path / "missing.npz")


def test_interpolating_between_too_few_times_warns():
    with pytest.warns(opframe.SchemeWarning, match="too few times"):
        opframe.solve(Decay(), times=[0]).interpolate(0.5, 1, 1)


def test_no_error_is_reported_without_a_reference():
    class Unknown(Decay):
        def reference(self, grid, t):
            return np.nan if t else 1.0

    assert opframe.solve(Unknown()).summary()["max_error"] is None


def test_a_failed_save_keeps_the_old_file(solution, tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("no space left")

    target = tmp_path / "decay.npz"
    target.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        solution.save(target)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_newer_foreign_and_damaged_files_are_refused(solution, tmp_path):
    path = tmp_path / "file.npz"
    solution.save(path)
    whole = path.read_bytes()
    for content in b"", b"text", whole[: len(whole) // 2]:
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            opframe.load(path)
    for arrays, message in ({"x": 1}, "not an opframe"), ({"format_version": 99}, "upgrade"):
        np.savez(path, **arrays)
        with pytest.raises(InputError, match=message):
            opframe.load(path)


def test_loading_runs_no_code_that_the_file_names(solution, tmp_path):
    (tmp_path / "trap.py").write_text("raise SystemExit")
    solution.save(tmp_path / "file.npz")
    arrays = dict(np.load(tmp_path / "file.npz"))
    metadata = json.loads(str(arrays["metadata"]))
    metadata["settings"]["problem"] = f"{tmp_path}/trap.py:Trap"
    np.savez(tmp_path / "file.npz", **arrays | {"metadata": json.dumps(metadata)})
    assert opframe.load(tmp_path / "file.npz").problem is None


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_plots_show_the_solution_and_its_error(ndim, tmp_path):
    figure = opframe.solve(Decay(ndim), stepper="implicit-euler").plot(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert [panel.get_title()[:5] for panel in figure.axes if panel.get_title()] == ["u", "Error"]


def test_a_notebook_shows_short_tables(solution):
    step = next(opframe.march("heat"))
    operator = opframe.ConstantOperator(step.system.term.grid, {"<x>": step.system.term})
    shown = [each._repr_html_() for each in (solution, step, operator)]
    assert all(len(html) < 2000 for html in shown)
    assert "Error" in shown[0]
    assert "Step 1 of 50" in shown[1]
    assert "Term &lt;x&gt;" in shown[2]


def test_a_solution_goes_to_xarray(solution):
    dataset = solution.to_xarray()
    assert np.array_equal(dataset["u"], solution.values)
    assert np.array_equal(dataset["time"], solution.times)
    assert list(opframe.solve("forward", nodes=(9, 8), until=0.02).to_xarray().dims) == [
        "time",
        "u",
        "v",
    ]
