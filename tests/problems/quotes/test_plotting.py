from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tests.problems.quotes.made_up import DIVIDEND, MARKET, RATE, SPOT, chain, smile


@pytest.fixture
def panels(iv, monkeypatch):
    """The panels that the command would save, by title."""

    def draw(table):
        figures = []

        def keep(figure, path):
            figures.append(figure)
            path.touch()

        monkeypatch.setattr(Figure, "savefig", keep)
        assert iv(table, *MARKET, "--plot", "smiles.png").code == 0
        return {axes.get_title(): axes for axes in figures[0].axes if axes.get_title()}

    return draw


@pytest.mark.parametrize("table", [chain(), chain().head(1), chain().assign(price=-1)])
def test_a_picture_is_written(iv, table):
    assert iv(table, *MARKET, "--plot", "smiles.png").code == 0
    assert Path("smiles.png").read_bytes().startswith(b"\x89PNG")


def test_each_strike_is_drawn_once_and_the_line_skips_a_stale_one(panels):
    strikes = np.arange(1150.0, 1360, 20)
    table = chain([73], strikes).assign(ticker="abc")
    table.loc[table["strike"] == 1210, "price"] += 25
    lines, dots = panels(table)["ABC"].collections
    x, vol = np.asarray(dots.get_offsets()).T
    assert x == pytest.approx(strikes / (SPOT * np.exp((RATE - DIVIDEND) * 0.2)))
    assert np.delete(vol, 3) == pytest.approx(smile(np.delete(strikes, 3)))
    assert len(lines.get_segments()) == len(strikes) - 2


def test_a_panel_for_each_underlying(panels):
    assert list(panels(pd.concat(chain().assign(ticker=name) for name in "CAB"))) == list("ABC")


def test_many_expiries_are_split_into_bands(panels):
    assert list(panels(chain(range(10, 210, 10)))) == ["10 to 100 days", "110 to 200 days"]
