"""What every benchmark shares: timing beside a peer, and the row it reports."""

import os
import time
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

from threadpoolctl import threadpool_limits


@dataclass
class Row:
    """One line of the report. ``met`` is None where there is no target."""

    name: str
    measured: str
    target: str = ""
    met: bool | None = None
    detail: str = ""


@contextmanager
def threads(count):
    with mock.patch.dict(os.environ, OPFRAME_THREADS=str(count)), threadpool_limits(count):
        yield


def race(*contenders, repeats=5):
    """The best warm time of each callable in seconds. They take turns, and so share any noise."""
    best = [float("inf")] * len(contenders)
    for turn in range(repeats + 1):
        for k, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            if turn:
                best[k] = min(best[k], time.perf_counter() - start)
    return best
