"""Running a study, and reading its results."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cache
from typing import Any

import pandas as pd

from opframe.compiled.threads import thread_count
from opframe.errors import InputError, require
from opframe.files import PathLike
from opframe.studies import document
from opframe.studies.cluster import run_on_cluster
from opframe.studies.plan import Plan
from opframe.studies.sandbox import Json, Sandbox, run_locally
from opframe.studies.sections import load_extras
from opframe.studies.sources import file_digest
from opframe.studies.store import Store
from opframe.studies.study import Study, interpret
from opframe.studies.table import tabulate

_log = logging.getLogger("opframe")


def ablate(
    study: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    max_runs: int = 100_000,
    retry: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> pd.DataFrame:
    """Run a study, write its reports to the folder ``out``, and return a row for each run.

    ``study`` is a TOML file, the name of a registered study, or a dict laid out like the file.
    Runs that ``out`` already holds are not repeated, except failed ones with ``retry``. They
    happen in ``workers`` local processes, by default one per core, or on the Dask cluster at the
    address ``scheduler``. ``progress`` is called with the numbers of finished runs and of all.
    """
    require(
        workers is None or scheduler is None,
        "give workers or a scheduler, not both: a cluster has workers of its own",
    )
    require(scheduler != "", "the scheduler's address is empty")
    require(
        workers is None or (isinstance(workers, int) and workers >= 1),
        f"workers must be a whole number ≥ 1, not {workers!r}",
    )
    source, store = document.read(study), Store(out)
    with _named(source.name):
        meaning = interpret(source)
        plan = Plan(meaning, meaning.cases(max_runs), source.folder)
        extras = load_extras(meaning.extras, source.folder)
    with closing(Sandbox(plan.setup)) as first:
        with _named(source.name):
            plan.resolve(first)
        with store.claim():
            store.begin(_manifest(meaning, plan))
            jobs = _outstanding(plan, store, meaning.time_limit, retry)
            finish = _keeper(plan, store, meaning.time_limit, len(jobs), progress)
            try:
                if jobs and scheduler:
                    first.close()
                    run_on_cluster(jobs, scheduler, plan.setup, meaning.time_limit, finish)
                elif jobs:
                    count = min(workers or thread_count(), len(jobs))
                    others = [Sandbox(plan.setup) for _ in range(count - 1)]
                    run_locally(jobs, [first, *others], meaning.time_limit, finish)
            except KeyboardInterrupt:
                _log.info("the finished runs are stored; the same command resumes the study")
                raise

            from opframe.studies.report import render  # Matplotlib is slow to import.

            results = tabulate(store)
            store.publish(render(store.manifest(), results, extras))
    return results


def load_results(out: PathLike) -> pd.DataFrame:
    """What `ablate` returned for the folder ``out``. Unfinished runs have the status pending."""
    return tabulate(Store(out))


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _manifest(study: Study, plan: Plan) -> Json:
    return {
        "title": study.title,
        "description": study.description,
        "experiments": {each.title: each.description for each in study.experiments},
        "rows": plan.rows,
    }


def _outstanding(plan: Plan, store: Store, limit: float, retry: bool) -> list[Json]:
    on_disk = cache(file_digest)

    def stands(record: Json | None) -> bool:
        if record is None or (retry and record["status"] != "ok"):
            return False
        if record["status"] == "timeout" and record["time_limit"] < limit:
            return False
        return all(on_disk(path) == digest for path, digest in record["other_files"].items())

    jobs = [job for key, job in plan.jobs.items() if not stands(store.result(key))]
    for job in jobs:
        store.forget(job["key"])
    if len(jobs) < len(plan.jobs):
        stored = len(plan.jobs) - len(jobs)
        _log.info(f"{stored} of {len(plan.jobs)} runs are already stored")
    return jobs


def _keeper(
    plan: Plan, store: Store, limit: float, left: int, progress: Callable[[int, int], object] | None
) -> Callable[[Json, Json], None]:
    """The function that stores each result, from any thread."""
    configurations = {row["key"]: row for row in plan.rows}
    total, lock, report = len(plan.jobs), threading.Lock(), progress or (lambda *_: None)
    report(total - left, total)

    def finish(job: Json, result: Json) -> None:
        nonlocal left
        texts = {key: plan.readable(result.get(key, "")) for key in ("reason", "warnings")}
        record = {"configuration": configurations[job["key"]], "time_limit": limit}
        store.keep(job["key"], record | {"other_files": {}} | result | texts)
        with lock:
            left -= 1
            report(total - left, total)

    return finish
