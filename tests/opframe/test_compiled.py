import gc
import logging

import pytest
from numba import TypingError

from opframe import InputError
from opframe.compiled import jit
from opframe.compiled.threads import in_chunks


def test_a_kernel_with_nowhere_to_cache_still_runs_and_says_that_it_compiles(caplog, monkeypatch):
    monkeypatch.setattr(jit._listener, "logged", False)
    with caplog.at_level(logging.INFO, "opframe"):
        assert jit.kernel(eval("lambda x: x + 1"))(1) == 2
    assert "compiling" in caplog.text


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails(collecting, request):
    request.addfinalizer(gc.enable)
    (gc.enable if collecting else gc.disable)()
    inner = jit.kernel(eval("lambda x: x + 1"))
    outer = jit.kernel(eval("lambda x: inner(x)", {"inner": inner}))
    assert outer(1) == 2
    assert gc.isenabled() == collecting
    with pytest.raises(TypingError):
        outer("text")
    assert gc.isenabled() == collecting


def test_chunks_cover_the_range_once_and_pass_errors_on(monkeypatch):
    monkeypatch.setenv("OPFRAME_THREADS", "3")
    chunks = []
    in_chunks(lambda start, stop: chunks.append((start, stop)), 10, grain=3)
    assert sorted(chunks) == [(0, 3), (3, 6), (6, 10)]
    with pytest.raises(ZeroDivisionError):
        in_chunks(lambda start, stop: 1 / (stop - 10), 10, grain=3)
    monkeypatch.setenv("OPFRAME_THREADS", "many")
    with pytest.raises(InputError, match="OPFRAME_THREADS"):
        in_chunks(print, 10, grain=3)
