import numpy as np
import pytest
import scipy.sparse as sp

from opframe import ConstantOperator, Grid, InputError, Operator

GRID = Grid([0, 1, 2])
ONE = ConstantOperator(GRID, {"a": sp.identity(3)}, order=2, is_metzler=True)


class Growth(Operator):
    def assemble(self, t, u):
        return {"a": sp.diags(u), "b": t * sp.identity(3)}


def test_operators_add_and_scale_by_name():
    terms = (2 * Growth(GRID) - ONE).terms(5.0, [1, 2, 3])
    assert {name: term.diagonal().tolist() for name, term in terms.items()} == {
        "a": [1, 3, 5],
        "b": [10, 10, 10],
    }
    assert (-ONE).freeze().diagonal().tolist() == [-1, -1, -1]


def test_a_combination_declares_only_what_all_its_summands_do():
    both, mixed = ONE + np.float64(3) * ONE, ONE + Growth(GRID)
    assert (both.linear, both.autonomous, both.order, both.is_metzler) == (True, True, 2, True)
    assert (mixed.linear, mixed.autonomous, mixed.order, mixed.is_metzler) == (
        False,
        False,
        None,
        False,
    )
    assert not (-ONE).is_metzler


def test_operators_on_different_grids_do_not_add():
    with pytest.raises(InputError, match="different grids"):
        ONE + Growth(Grid([0, 1, 3]))


def test_assemble_cannot_write_to_the_state():
    class Clipping(Operator):
        def assemble(self, t, u):
            return {"a": sp.diags(np.maximum(u, 0, out=u))}

    with pytest.raises(ValueError, match="read-only"):
        Clipping(GRID).freeze(0, np.ones(3))


def test_assemble_must_name_its_terms():
    class Unnamed(Operator):
        def assemble(self, t, u):
            return sp.identity(3)

    with pytest.raises(InputError, match="dict of named terms"):
        Unnamed(GRID).freeze()
