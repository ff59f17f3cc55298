"""Runs every combination of some values with several seeds, and writes a table and a plot of the outcomes."""

import sqlite3
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol

from ...base.text import counted
from ...testbed.runtime import RunError
from ...testbed.store.failures import is_unwritable
from .cluster import ClusterWorkers
from .job import Job
from .plan import SweepPlan, files_in, make_plan
from .plot import write_plot
from .pool import LocalWorkers, Workers, usable_cores
from .store import PAGE, RESULTS, Store
from .table import Row, rows_of, write_results


class Progress(Protocol):
    """Receives a sweep's progress."""

    def checked(self, done: int, total: int) -> None: ...

    def ran(self, done: int, total: int, failures: int) -> None: ...

    def tell(self, text: str) -> None: ...


def run_sweep(
    source: str,
    folder: Path,
    progress: Progress,
    *,
    vary: Sequence[str] = (),
    seeds: int = 1,
    sets: Sequence[str] = (),
    faults: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> tuple[SweepPlan, list[Row]]:
    """Goes on where an earlier sweep into `folder` stopped. However it ends, `results.csv` holds what is done."""
    try:
        with ExitStack() as stack:
            staging = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridlet-plan-")))
            plan = make_plan(
                source, staging, vary=vary, seeds=seeds, sets=sets, faults=faults, progress=progress.checked
            )
            for sentence in plan.assumptions():
                progress.tell(sentence)
            workers: Workers = (
                LocalWorkers(jobs or usable_cores()) if scheduler is None else ClusterWorkers(scheduler, progress.tell)
            )
            stack.callback(workers.close)
            store = stack.enter_context(closing(Store(folder)))
            store.adopt(plan, staging)
            try:
                _run_the_rest(plan, staging, store, workers, progress)
            finally:
                rows = rows_of(plan, store.summaries())
                write_results(folder / RESULTS, plan, rows)
                write_plot(folder / PAGE, plan, rows)
    except (OSError, sqlite3.OperationalError) as error:
        what = "cannot write its files" if is_unwritable(error, folder) else "failed"
        raise RunError(f"The sweep into {folder} {what}: {error}") from None
    return plan, rows


def _run_the_rest(plan: SweepPlan, staging: Path, store: Store, workers: Workers, progress: Progress) -> None:
    points = {(point.fingerprint, seed): point for point, seed in plan.runs() if not point.error}
    # A failure may have come from a full disk or a dying machine, so it gets another try.
    kept = {key for key, summary in store.summaries().items() if summary["status"] != "failed"}
    due = [key for key in points if key not in kept]
    done, failures = len(points) - len(due), 0
    if done:
        progress.tell(f"Resuming: {done:,} of {counted(len(points), 'run')} done.")
    progress.ran(done, len(points), failures)
    jobs = ((key, Job(files=files_in(staging / key[0]), seed=key[1], code=dict(points[key].code or {}))) for key in due)
    for key, summary in workers.run(jobs):
        store.add(key, summary)
        done, failures = done + 1, failures + (summary["status"] == "failed")
        progress.ran(done, len(points), failures)
