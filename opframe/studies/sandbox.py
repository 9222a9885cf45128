"""A worker process as its parent sees it: held to a time limit, and replaced when it dies."""

import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import IO, Any

from opframe.errors import OpframeError

Json = dict[str, Any]

_THREAD_VARIABLES = (
    *("OPFRAME_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"),
    *("MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
)
PATIENCE = 600.0
"""Seconds allowed for starting up, or for compiling one kernel."""


class Abandoned(Exception):
    """Nobody is waiting for this run any more."""


class Sandbox:
    def __init__(self, setup: Json) -> None:
        self._setup = setup
        self._process: subprocess.Popen[str] | None = None

    def ask(self, request: Json, limit: float, wanted: Callable[[], bool] = lambda: True) -> Json:
        """The worker's reply, or else a status and a reason. ``wanted`` is polled meanwhile."""
        if self._process is None or self._process.poll() is not None:
            self._start()
            if reason := self._exchange(self._setup, PATIENCE, wanted).get("reason"):
                raise OpframeError(f"cannot start a worker: {reason}")
        return self._exchange(request, limit, wanted)

    def close(self) -> None:
        """End the worker, and whatever it has started."""
        process, self._process = self._process, None
        if process is None:
            return
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
        assert process.stdin
        with suppress(OSError):
            process.stdin.close()
        self._log.close()

    def _start(self) -> None:
        self.close()
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "opframe.studies.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
            start_new_session=True,  # Ctrl-C is for the parent; it must not pass for a crash.
        )
        pipe = self._process.stdout
        threading.Thread(target=_relay, args=(pipe, self._replies), daemon=True).start()

    def _exchange(self, request: Json, limit: float, wanted: Callable[[], bool]) -> Json:
        assert self._process
        assert self._process.stdin
        self._log.truncate(0)
        with suppress(OSError):  # A dead worker shows below.
            self._process.stdin.write(json.dumps(request) + "\n")
            self._process.stdin.flush()
        # Until the worker starts the clock it is only importing the user's classes.
        deadline, left = time.monotonic() + max(limit, PATIENCE), limit
        while wanted():
            try:
                message = self._replies.get(timeout=0.05)
            except queue.Empty:
                message = "" if self._process.poll() is None else self._last_word()
            now = time.monotonic()
            if isinstance(message, dict):
                return message
            if message is None:
                return self._failed("crashed", self._cause_of_death())
            if now > deadline:
                return self._failed("timeout", f"passed the time limit of {limit:g} s")
            if message == "pause":
                deadline, left = now + PATIENCE, deadline - now
            elif message:
                deadline = now + (limit if message == "restart" else left)
        self.close()
        raise Abandoned

    def _last_word(self) -> Any:
        """What a dead worker left in the pipe, which a child of its own may be holding open."""
        try:
            return self._replies.get(timeout=1)
        except queue.Empty:
            return None

    def _cause_of_death(self) -> str:
        assert self._process
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        code = self._process.returncode or 0
        names = {-int(each): each.name for each in signal.Signals}
        cause = f"was killed by {names[code]}" if code in names else f"exited with status {code}"
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - 300, 0))
        last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"the worker {cause}" + (f", after printing: {last}" if last else "")

    def _failed(self, status: str, reason: str) -> Json:
        self.close()
        return {"status": status, "reason": reason}


def _relay(pipe: IO[str], replies: "queue.SimpleQueue[Any]") -> None:
    with pipe, suppress(ValueError):  # A worker can die in the middle of a line.
        for line in pipe:
            replies.put(json.loads(line))
    replies.put(None)


def run_locally(
    jobs: Sequence[Json],
    sandboxes: Sequence[Sandbox],
    limit: float,
    finish: Callable[[Json, Json], None],
) -> None:
    """Share the jobs among the sandboxes, and call ``finish(job, result)`` as each one ends."""
    waiting, stop = iter(list(jobs)), threading.Event()

    def serve(sandbox: Sandbox) -> None:
        try:
            for job in waiting:
                finish(job, sandbox.ask(job, limit, lambda: not stop.is_set()))
        finally:
            sandbox.close()

    # Results are stored from these threads, where Ctrl-C cannot interrupt a write.
    with ThreadPoolExecutor(len(sandboxes)) as threads:
        try:
            for served in as_completed([threads.submit(serve, each) for each in sandboxes]):
                served.result()
        finally:
            stop.set()
