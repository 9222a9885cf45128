"""Each tutorial shows its example file whole, and the file works by name."""

from pathlib import Path

import numpy as np
import pytest

import opframe
from opframe.testing import check

DOCS = Path(__file__).parents[2] / "docs"


def example(name):
    return str(DOCS / "examples" / name)


@pytest.mark.parametrize(
    ("topic", "name"),
    [
        ("stepper", "stepper"),
        ("stepper", "multistep"),
        ("splitting", "splitting"),
        ("problem", "problem"),
        ("problem", "species"),
    ],
)
def test_the_page_shows_the_file(topic, name):
    code = Path(example(f"{name}.py")).read_text(encoding="utf-8")
    assert f"```python\n{code}```" in (DOCS / f"write-a-{topic}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name", ["splitting.py:ImplicitAxis(1)", "problem.py:Fisher", "problem.py:Reaction(3)"]
)
def test_the_example_passes_the_kit(name):
    assert check(example(name), examples=10)


def test_the_example_stepper_is_hundsdorfer_verwer():
    mine, ours = (
        opframe.solve("anisotropic-diffusion", nodes=(17, 15), stepper=stepper).values
        for stepper in (example("stepper.py:MyADI"), "hundsdorfer-verwer")
    )
    np.testing.assert_allclose(mine, ours, atol=1e-13)


def test_the_multistep_example_is_bdf2_also_on_uneven_steps():
    mine, ours = (
        opframe.solve(example("species.py:Wave"), stepper=stepper, times=[0.013, 0.5]).values
        for stepper in (example("multistep.py:TwoStep"), "bdf2")
    )
    np.testing.assert_allclose(mine, ours, atol=1e-9)


def test_the_wave_solves_its_equations():
    coarse, fine = (
        opframe.solve(example("species.py:Wave(0.3, 2)"), nodes=nodes).summary()["max_error"]
        for nodes in (32, 64)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)
