import pytest

from opframe.spreadsheets import defuse

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", " -1-1", "＝1", "-1e5+A1"]
HARMLESS = ["", "-1.5", "+2", "-1 234,5", "-1e-05", "-3%", "-$4", "--", "a=b", "2024-03-15", "'=1"]


@pytest.mark.parametrize("cell", FORMULAS)
def test_a_formula_becomes_text(cell):
    assert defuse(cell) == f"'{cell}"


@pytest.mark.parametrize("cell", HARMLESS)
def test_numbers_and_plain_text_stay_as_they_are(cell):
    assert defuse(cell) == cell


def test_many_cells_at_once_give_what_each_would():
    cells = [*FORMULAS, *HARMLESS, *FORMULAS]
    assert defuse("\0".join(cells)).split("\0") == [defuse(cell) for cell in cells]
