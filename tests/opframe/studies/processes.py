"""Starting commands, and watching the marks that `users.Euler` leaves."""

import subprocess
import sys
import time
from contextlib import contextmanager

import psutil


def wait_for(condition, what):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def marks(folder):
    """The tag, the process and the parent process of each run that has started."""
    return sorted(tuple(map(int, file.stem.split("."))) for file in folder.glob("*.mark"))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(module, *arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], **options)
    with process:
        try:
            yield process
        finally:
            process.kill()
