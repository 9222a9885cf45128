"""Each compiled path against the plain SciPy result."""

import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from opframe import DivergenceError, Grid, InputError, System, Term
from opframe.space import solvers


@st.composite
def systems(draw, along_one_line):
    shape = draw(st.lists(st.integers(1, 7), min_size=1, max_size=3))
    offset = st.tuples(*[st.integers(-2, 2)] * len(shape))
    if along_one_line:
        unit, multiples = draw(offset), draw(st.sets(st.integers(-3, 3), min_size=1))
        offsets = {tuple(k * step for step in unit) for k in multiples}
    else:
        offsets = draw(st.sets(offset, min_size=1, max_size=12))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    grid = Grid(*map(np.arange, shape))
    varying = shape[-1:] if draw(st.booleans()) else shape  # Lines may then share their factors.
    term = Term(grid, {at: rng.normal(size=varying) for at in sorted(offsets)})
    source = rng.normal(size=grid.size) if draw(st.booleans()) else None
    return System(term, source), rng.normal(size=grid.size), rng.normal(size=grid.size)


any_system = st.booleans().flatmap(systems)


@settings(max_examples=300)
@given(any_system, st.sampled_from([0.05, 3.0, 0.3 + 0.2j, 0.1 + 0j]))
def test_apply_solve_and_correct(case, h):
    system, u, y = case
    a, b = system.matrix.toarray(), system.source
    assert system.apply(u) == pytest.approx(a @ u + b)
    assert system.apply(u + 1j * y) == pytest.approx(a @ (u + 1j * y) + b)
    for rhs in u, u + 1j * y:
        x = system.solve(h, rhs)
        assert np.abs(x - h * (a @ x + b) - rhs).max() <= 1e-10 * (1 + np.abs(x).max())
    x = system.correct(h.real, y, u)
    assert np.abs(x - h.real * a @ (x - u) - y).max() <= 1e-10 * (1 + np.abs(x).max())


@given(any_system)
def test_exp_is_the_dense_exponential(case):
    system, u, _ = case
    augmented = np.block(
        [[system.matrix.toarray(), system.source[:, None]], [np.zeros(u.size + 1)]]
    )
    expected = (scipy.linalg.expm(0.4 * augmented) @ np.append(u, 1))[:-1]
    assert system.exp(0.4, u) == pytest.approx(expected, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("unit", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 0), (0, 2, 1)])
@pytest.mark.parametrize("width", [1, 2])
def test_line_solves_never_build_a_sparse_matrix(unit, width, monkeypatch):
    monkeypatch.setattr(solvers, "_sparse_lu", None)
    arms = {tuple(k * step for step in unit): 1.0 for k in range(-width, width + 1)}
    system = System(Term(Grid(*map(np.arange, (5, 6, 7))), arms | {(0, 0, 0): -5.0}))
    x = system.solve(0.5, np.ones(210))
    assert x - 0.5 * system.apply(x) == pytest.approx(1)
    assert "matrix" not in vars(system.term)


@pytest.mark.parametrize("reach", [1, 2])
def test_a_zero_pivot_falls_back_on_pivoting(reach):
    system = System(Term(Grid(np.arange(4)), {(-1,): 1.0, (0,): 1.0, (1,): 1.0, (reach,): 2.0}))
    x = system.solve(1.0, np.ones(4))
    assert x - system.apply(x) == pytest.approx(1)


def test_a_singular_shift_raises():
    with pytest.raises(DivergenceError, match="singular"):
        System(Term(Grid([0, 1]), {(0,): 1.0})).solve(1.0, np.ones(2))


def test_factors_are_reused(monkeypatch):
    made, original = [], solvers.LineFactors
    monkeypatch.setattr(solvers, "LineFactors", lambda *a: made.append(a) or original(*a))
    system = System(Term(Grid([0, 1]), {(0,): -1.0}))
    for h in 1.0, 2.0, 1.0, 2.0:
        system.with_source([1, 1]).solve(h, np.ones(2))
    assert len(made) == 2


def test_exp_is_repeatable_and_leaves_the_global_random_state_alone():
    stiff = System(Term(Grid(np.arange(50)), {(-1,): 900.0, (0,): -2000.0, (1,): 1100.0}))
    results = []
    for seed in 1, 2:
        np.random.seed(seed)  # noqa: NPY002
        results.append(stiff.exp(0.1, np.ones(50)))
        assert np.random.rand() == np.random.RandomState(seed).rand()  # noqa: NPY002
    assert np.array_equal(*results)


def test_parts_nest_and_sum_to_the_whole():
    grid, u = Grid([0, 1]), np.ones(2)
    a, b, c = (Term(grid, {(0,): value}) for value in (1.0, 2.0, 4.0))
    system = System.from_parts({"ab": {"a": a, "b": b}, "c": c}, [8, 8], explicit=["c"])
    assert system.apply(u).tolist() == [15, 15]
    assert [part.apply(u)[0] for part in system.parts] == [11, 4]
    assert [part.apply(u)[0] for part in system.parts[0].parts] == [9, 2]
    assert system.implicit_parts + system.explicit_parts == system.parts
    assert len(system.explicit_parts) == 1


def test_a_vector_of_the_wrong_size_never_reaches_a_kernel():
    with pytest.raises(InputError, match="2 values"):
        System(Term(Grid([0, 1]), {(0,): 1.0})).solve(0.1, np.ones(3))


def test_complex_states_reach_every_verb():
    decay = System(Term(Grid([0, 1]), {(0,): -1.0}))
    for y in np.zeros(2), np.zeros(2, complex):
        assert decay.correct(1.0, y, np.full(2, 1j)).tolist() == [0.5j, 0.5j]
    assert (decay.term @ np.array([1j, 2])).tolist() == [-1j, -2]
    assert decay.with_source([1j, 0]).solve(1.0, np.ones(2)).tolist() == [0.5 + 0.5j, 0.5]
    assert decay.exp(1j, np.ones(2)) == pytest.approx(np.exp(-1j))
    for make in lambda: Term(decay.term.grid, {(0,): 1j}), lambda: 1j * decay.term:
        with pytest.raises(InputError, match="must be real"):
            make()


@pytest.mark.parametrize("count", [5, 150])
@pytest.mark.parametrize("h", [1e-9, 0.01, 3.0, 0.5 + 0.4j])
@pytest.mark.parametrize("k", [0, 1, 2, 4])
def test_phi_is_the_dense_one(k, h, count):
    arms = {(-1,): 120.0, (0,): -200 - np.arange(count) / count, (1,): 80.0}
    system, v = System(Term(Grid(np.arange(count)), arms), 1.0), np.cos(np.arange(count) ** 2.0)
    z = h * system.matrix.toarray()
    if abs(h) < 1e-6:
        expected = v / math.factorial(k) + z @ v / math.factorial(k + 1)
    else:
        expected = scipy.linalg.expm(z) @ v
        for j in range(k):
            expected = np.linalg.solve(z, expected - v / math.factorial(j))
    assert system.phi(k, h, v) == pytest.approx(expected, abs=1e-9 if abs(h) == 0.01 else 1e-10)


def test_an_exponential_past_its_limit_is_refused_at_once():
    system = System(Term(Grid(np.arange(99)), {(-1,): 1.0, (0,): -2.0, (1,): 1.0}))
    for verb in system.exp, lambda h, u: system.phi(1, h, u):
        with pytest.raises(InputError, match="implicit stepper"):
            verb(1e9, np.ones(99))


def test_a_frozen_system_is_its_own_equation():
    grid = Grid([0, 1])
    parts = {
        name: Term(grid, {(0,): rate}) for name, rate in {"a": 1.0, "b": 2.0, "c": 4.0}.items()
    }
    system, u = System.from_parts(parts, 8.0, explicit=["b"]), np.ones(2)
    assert system.at(3.0) is system.at(3.0, u) is system.averaged() is system
    assert [part.apply(u)[0] for part in system.jacobian(0.0, u).parts] == [1, 2, 4]
    assert system.without_explicit_parts().apply(u).tolist() == [13, 13]
