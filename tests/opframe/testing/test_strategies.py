import numpy as np
import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st

from opframe import Grid, InputError
from opframe.testing import strategies

LINE = Grid(range(4))
few = settings(max_examples=20)


@few
@given(st.data(), strategies.grids())
def test_terms_are_metzler_and_do_not_grow_and_states_are_not_negative(data, grid):
    report = data.draw(strategies.metzler_terms(grid)).metzler()
    assert report.is_metzler
    assert report.largest_row_sum <= 0
    u = data.draw(strategies.states(grid))
    assert u.shape == (grid.size,)
    assert u.min() >= 0


@few
@given(st.data(), strategies.grids(max_nodes=3))
def test_parts_are_metzler_and_do_not_commute(data, grid):
    parts = list(data.draw(strategies.noncommuting_parts(grid)).values())
    a, b = (part.matrix.toarray() for part in parts[:2])
    assert np.abs(a @ b - b @ a).max() > 0
    assert all(part.metzler() and part.metzler().largest_row_sum <= 0 for part in parts)


@few
@given(st.data(), strategies.grids(dimensions=[2], min_nodes=3))
def test_a_rank_one_diffusion_has_a_singular_tensor(data, grid):
    terms = data.draw(strategies.rank_one_diffusions(grid))
    x, y = np.broadcast_arrays(*grid.coordinates)
    xx, yy, xy = ((sum(terms.values()) @ f / 2)[1:-1, 1:-1] for f in (x * x, y * y, x * y))
    np.testing.assert_allclose(xx * yy, xy**2)
    assert not terms["mixed"].metzler()


def rates(term):
    return np.abs(term.diagonal()[term.diagonal() != 0])


@pytest.mark.parametrize(
    ("options", "shows"),
    [
        ({"growth": True}, lambda term: term.metzler().largest_row_sum > 0),
        (
            {"kind": "stiff"},
            lambda term: rates(term).max(initial=0) > 1e3 * rates(term).min(initial=9),
        ),
        ({"kind": "wide"}, lambda term: term.matrix[0, 2] > 0),
    ],
)
def test_each_kind_turns_up(options, shows):
    assert shows(find(strategies.metzler_terms(LINE, **options), shows))


@few
@given(strategies.metzler_terms(LINE, kind="non-normal"))
def test_a_non_normal_term_is_triangular(term):
    assert not np.tril(term.matrix.toarray(), -1).any()


@pytest.mark.parametrize(
    "strategy",
    [
        strategies.metzler_terms(LINE, kind="stif"),
        strategies.noncommuting_parts(Grid([0])),
        strategies.rank_one_diffusions(LINE),
    ],
)
def test_an_impossible_request_is_refused(strategy):
    with pytest.raises(InputError):
        find(strategy, lambda _: True)
