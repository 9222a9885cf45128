"""Each tutorial shows its example file whole, and the file works by name."""

from pathlib import Path

import numpy as np
import pytest

import opframe
from opframe.testing import check

DOCS = Path(__file__).parents[2] / "docs"


def example(name):
    return str(DOCS / "examples" / name)


@pytest.mark.parametrize("topic", ["stepper", "splitting", "problem"])
def test_the_page_shows_the_file(topic):
    code = Path(example(f"{topic}.py")).read_text(encoding="utf-8")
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
