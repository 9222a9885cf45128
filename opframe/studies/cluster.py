"""Runs on a Dask cluster.

Each task hands its run to a `Sandbox`, as a local study does. So a run that hangs or crashes costs
no Dask worker, and is held to the same time limit and thread caps.
"""

import asyncio
import logging
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any

from opframe.errors import InputError, OpframeError, require
from opframe.studies.sandbox import Abandoned, Json, Sandbox
from opframe.studies.sources import package_digest

_IN_FLIGHT = 2000  # Tasks known to the scheduler at one time.
_IDLE = 10.0  # Seconds after which a Dask worker lets an unused sandbox go.

_idle: dict[tuple[str, int], Sandbox] = {}
_last_use: dict[tuple[str, int], object] = {}
_lock = threading.Lock()


def run_on_cluster(
    jobs: Sequence[Json],
    scheduler: Any,
    setup: Json,
    limit: float,
    finish: Callable[[Json, Json], None],
) -> None:
    """Call ``finish(job, result)`` as each job ends. Dask reruns those of a worker that is lost."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask, in opframe's extra 'cluster'") from None
    # A client of our own, even beside the caller's: closing it ends the runs that are left.
    theirs = isinstance(scheduler, distributed.Client)
    require(not theirs or scheduler.scheduler, "the Dask client is closed")
    address = scheduler.scheduler.address if theirs else scheduler
    security = scheduler.security if theirs else None
    try:
        client = distributed.Client(address, security=security, set_as_default=False, timeout=15)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    study = uuid.uuid4().hex
    with client:
        for job, result in _results(
            client, address, (_Parcel(study, setup, j, limit) for j in jobs)
        ):
            finish(job, result)


def _results(
    client: Any, address: object, parcels: Iterator["_Parcel"]
) -> Iterator[tuple[Json, Json]]:
    import distributed

    running: dict[Any, Json] = {}
    finished = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for parcel in islice(parcels, count):
            future = client.submit(_task, parcel, key=f"opframe-{parcel.study}{parcel.job['key']}")
            running[future] = parcel.job
            finished.add(future)

    try:
        if not client.nthreads():
            logging.getLogger("opframe").info(f"waiting for a worker to join {address}")
        submit(_IN_FLIGHT)
        for future in finished:
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = {"status": "crashed", "reason": "each Dask worker that took it died"}
            yield running.pop(future), result
            future.release()
            submit(1)
    except (Exception, asyncio.CancelledError) as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise OpframeError(f"a Dask worker cannot take runs: {error}") from error
        message = f"lost the scheduler at {address}; the same command resumes the study"
        raise OpframeError(message) from error


class _Parcel:
    """A task's arguments, in a form that Dask will not search for keys and nested tasks."""

    def __init__(self, study: str, setup: Json, job: Json, limit: float) -> None:
        self.study, self.setup, self.job, self.limit = study, setup, job, limit


def _task(parcel: _Parcel) -> Json:
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def wanted() -> bool:
        return task.state != "cancelled" and worker.status.name not in ("closing", "closed")

    with _sandbox(parcel) as sandbox:
        try:
            return sandbox.ask(parcel.job, parcel.limit, wanted)
        except Abandoned:  # Should Dask want the task again, it starts anew.
            raise distributed.Reschedule from None


@contextmanager
def _sandbox(parcel: _Parcel) -> Iterator[Sandbox]:
    """This thread's sandbox, which stays warm between tasks and ends soon after the last."""
    owner, use = (parcel.study, threading.get_ident()), object()
    with _lock:
        sandbox, _last_use[owner] = _idle.pop(owner, None), use
    if sandbox is None:
        for name, digest in parcel.setup["packages"].items():
            if package_digest(name) != digest:
                raise InputError(f"its copy of {name} is missing, or differs from the client's")
        sandbox = Sandbox(parcel.setup)

    def expire() -> None:
        with _lock:
            if _last_use.get(owner) is use:
                del _last_use[owner]
                _idle.pop(owner).close()

    try:
        yield sandbox
    finally:
        _idle[owner] = sandbox
        timer = threading.Timer(_IDLE, expire)
        timer.daemon = True
        timer.start()
