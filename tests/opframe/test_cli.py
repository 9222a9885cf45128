import json
import subprocess
import sys

import pytest

import opframe
from opframe.cli import main
from problems import Forward

SMALL = ["solve", "forward", "--nodes", "30x20", "--until", "0.05"]
DOUGLAS = '''
from opframe import System, TimeStepper, Vector

class Douglas(TimeStepper):
    """One explicit predictor, then one implicit correction per direction."""

    order = 1
    theta = 0.5

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        y = u + dt * system.apply(u)
        for part in system.implicit_parts:
            y = part.solve(self.theta * dt, y - self.theta * dt * part.apply(u))
        return y
'''


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(capsys, *arguments):
    assert main([*SMALL, "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def test_solve_reports_saves_and_plots(capsys, tmp_path):
    assert (
        main([*SMALL, "--set", "spot=50", "--set", "rate=2%", "--out", "s.npz", "--plot", "s.png"])
        == 0
    )
    out = capsys.readouterr().out
    assert all(word in out for word in ("root solver", "Picard", "not Metzler", "Time"))
    assert opframe.load("s.npz").problem == Forward(spot=50, rate=0.02)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.npz", "s.png"]


@pytest.mark.parametrize("name", ["mine.py:Douglas", "mine:Douglas"])
def test_a_users_stepper_runs_from_a_file_or_a_module(name, capsys, tmp_path):
    (tmp_path / "mine.py").write_text(DOUGLAS)
    theirs, ours = report(capsys, "--stepper", name), report(capsys, "--stepper", "douglas")
    assert theirs["max_error"] == pytest.approx(ours["max_error"], rel=1e-6)


def test_an_edited_file_is_run_anew(capsys, tmp_path):
    errors = set()
    for theta in "0.5", "0.9":
        (tmp_path / "mine.py").write_text(DOUGLAS.replace("0.5", theta))
        errors.add(report(capsys, "--stepper", "mine.py:Douglas")["max_error"])
    assert len(errors) == 2


def test_names_take_nested_arguments(capsys):
    described = report(capsys, "--stepper", "strang(theta(0.6), substeps=30)")["stepper"]
    assert described == "strang(inner=theta(theta=0.6), substeps=30)"
    assert report(capsys, "--stepper", described)["stepper"] == described


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve forwrd", "did you mean 'forward'"),
        ("solve forward --stepper strng", "did you mean 'strang'"),
        ("solve forward --splitting sideways", "unknown splitting"),
        ("solve forward --stepper strang(1,2,3,4)", "too many arguments"),
        ("solve forward --stepper theta(theta=1,5)", "needs a name"),
        ("solve forward --stepper strang(expm,inner=heun)", "given twice"),
        ("solve forward --stepper pade(,3)", "empty"),
        ("solve forward --splitting offset", "diffuses backwards"),
        ("solve forward --set dt=0.1", "use --dt"),
        ("solve forward --out quotes.csv", ".npz"),
        ("solve forward --stepper strang(substeps=0)", "from 1 to"),
        ("solve forward --stepper missing.py:X", "cannot load missing.py"),
        ("solve forward --stepper broken.py:X", "broken.py, line 2"),
        ("solve forward --stepper broken.py", "name the class"),
        ("solve forward --stepper schemes:Strng", "did you mean 'Strang'"),
        ("solve forward --stepper schemes:ByOffset", "not a subclass of TimeStepper"),
        ("solve forward --stepper opframe:TimeStepper", "does not define step"),
        ("solve forward --stepper scheme-a --splitting none", "needs a mixed derivative"),
        ("solve forward --set spott=1", "did you mean 'spot'"),
        ("solve forward --set spot", "KEY=VALUE"),
        ("solve forward --set spot=-1", "spot must be positive"),
        ("solve forward --set spot=abc", "finite number"),
        ("solve forward --set rate=nan", "finite number"),
        ("solve forward --set rate=5", "5% is 0.05"),
        ("solve forward --set kind=cal", "did you mean 'call'"),
        ("solve forward --set max_strike=101", "max_strike"),
        ("solve forward --nodes 200", "like 200x100"),
        ("solve forward --nodes 200xa", "like 200x100"),
        ("solve forward --nodes 3x3", "at least 8"),
        ("solve forward --nodes 1000000x1000000", "memory"),
        ("solve forward --dt nan", "dt must be"),
        ("solve forward --until 0", "after the start"),
        ("solve forward --until 1e9", "max_strike"),
        ("solve forward --out nowhere/s.npz", "no folder"),
        ("solve forward --plot s.bmpx", "picture format"),
        ("list nothing", "unknown name"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, words, capsys, tmp_path):
    (tmp_path / "broken.py").write_text("x = 1\nx / 0\n")
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    lines = [line for line in err.splitlines() if not line.startswith("opframe: note")]
    assert (out, len(lines)) == ("", 1)
    assert words in err


def test_a_diverging_run_writes_nothing(capsys, tmp_path):
    assert main([*SMALL, "--stepper", "explicit-euler", "--out", "s.npz"]) == 1
    assert "diverged at step" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_list_shows_every_kind_and_each_ones_parameters(capsys):
    assert main(["list"]) == 0
    out = capsys.readouterr().out
    assert all(f"\n  {name} " in out for name in ("forward", "hundsdorfer-verwer", "direction"))
    assert "cannot load" not in out
    assert main(["list", "forward"]) == 0
    assert "gradient | delta" in capsys.readouterr().out


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "opframe", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "opframe.cli" in imported
    assert not imported & {"numpy", "scipy", "numba", "pandas", "matplotlib", "rich", "hypothesis"}
    assert "solve" in done.stdout


def test_a_users_file_that_shadows_a_package_is_named(tmp_path):
    (tmp_path / "schemes.py").write_text("")
    done = subprocess.run([sys.executable, "-m", "opframe", *SMALL], capture_output=True, text=True)
    assert done.returncode == 2
    assert "shadows the package 'schemes'" in done.stderr
