"""A real Dask scheduler and two workers, on the loopback interface."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest

import opframe
from tests.opframe.studies.processes import has_ended, marks, started, wait_for

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("no_report")

NUMBERS = ["scheme", "status", "key", "max_error", "l2_error", "minimum", "norm_growth", "steps"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the workers by process. They start away from the study."""
    home = tmp_path_factory.mktemp("cluster")
    record = home / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    shared = *local, "--scheduler-file", record
    options = {
        "cwd": home,
        "stderr": subprocess.DEVNULL,
        "env": os.environ | {"DASK_TEMPORARY_DIRECTORY": str(home)},
    }
    with ExitStack() as stack:
        stack.enter_context(started("dask", "scheduler", "--port", 0, *shared, **options))
        worker = "dask", "worker", "--nthreads", 1, "--no-nanny", *shared
        workers = [stack.enter_context(started(*worker, **options)) for _ in range(2)]
        text = wait_for(lambda: record.exists() and record.read_text().rstrip(), "the scheduler")
        address = json.loads(text)["address"]
        with distributed.Client(address, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, {each.pid: each for each in workers}


def test_the_numbers_equal_the_local_ones_though_a_worker_is_killed(folder, cluster):
    address, workers = cluster
    (folder / "outer.py").write_text("from mine import Euler")
    path = folder / "study.toml"
    path.write_text(
        f"""
        baseline.problem = 'mine.py:Rod'
        baseline.stepper = 'outer.py:Euler(marks={folder}, wait_from=0)'
        cross = {{ stepper.tag = [0, 1, 2, 3], dt = [0.1, 0.05] }}
        """
    )
    sources = {file: file.read_bytes() for file in folder.glob("*.py")}

    def hide_the_files(done, total):
        for file in sources:
            file.unlink(missing_ok=True)

    with ThreadPoolExecutor() as threads:
        running = threads.submit(
            opframe.ablate, path, folder / "there", scheduler=address, progress=hide_the_files
        )
        try:
            wait_for(
                lambda: running.done() or {parent for *_, parent in marks(folder)} == set(workers),
                "a run on each worker",
            )
            assert not running.done(), running.result()
            _, sandbox, parent = marks(folder)[0]
            workers[parent].kill()
            wait_for(lambda: has_ended(sandbox), "the killed worker's run to end")
        finally:
            (folder / "gate").touch()
        there = running.result()

    for file, source in sources.items():
        file.write_bytes(source)
    here = opframe.ablate(path, folder / "here", workers=1)
    assert set(here["status"]) == {"ok"}
    pd.testing.assert_frame_equal(there[NUMBERS], here[NUMBERS], check_exact=True)


@pytest.mark.parametrize(
    ("stepper", "limit", "status"), [("Dies", 600, "crashed"), ("Hangs", 0.2, "timeout")]
)
def test_a_crash_or_a_hang_costs_a_row_and_no_dask_worker(folder, cluster, stepper, limit, status):
    address, workers = cluster
    alive = [each for each in workers.values() if each.poll() is None]
    baseline = {"problem": f"{folder}/mine.py:Rod", "stepper": f"{folder}/mine.py:{stepper}"}
    study = {"baseline": baseline, "time_limit": limit}
    assert opframe.ablate(study, folder / "out", scheduler=address)["status"].item() == status
    assert all(each.poll() is None for each in alive)


def test_a_run_ends_when_its_client_is_killed(folder, cluster):
    path = folder / "study.toml"
    stepper = f"mine.py:Euler(marks={folder}, wait_from=0)"
    path.write_text(f"baseline = {{ problem = 'mine.py:Rod', stepper = '{stepper}' }}")
    with started("opframe", "ablate", path, "--out", folder / "out", "--scheduler", cluster[0]):
        [(_, sandbox, _)] = wait_for(lambda: marks(folder), "the run")
    wait_for(lambda: has_ended(sandbox), "the run to end")
    assert opframe.load_results(folder / "out")["status"].item() == "pending"
