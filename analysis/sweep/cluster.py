"""A sweep's runs on a Dask cluster.

A Dask worker hands each run to a process of its own. So its threads do not share one interpreter, each run has one
BLAS thread, and a controller that kills its process takes no worker down.
"""

import logging
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from ...scenarios.errors import InputError, Problem
from ...testbed.runtime import RunError
from .job import Job, failed
from .pool import Key, WorkerPool

_CONNECT_S = 10
_GLANCE_S = 1.0

# On a Dask worker, by sweep. None marks a sweep that has ended, so that a late task starts no process.
_pools: dict[str, WorkerPool | None] = {}
_lock = threading.Lock()


def _run_on_worker(sweep: str, job: Job) -> dict[str, Any]:
    with _lock:
        if sweep not in _pools:
            _pools[sweep] = WorkerPool()
        pool = _pools[sweep]
    return failed("the sweep was stopped") if pool is None else pool.run(job)


def _end_on_worker(sweep: str) -> None:
    with _lock:
        pool, _pools[sweep] = _pools.get(sweep), None
    if pool is not None:
        pool.close()


class ClusterWorkers:
    """Runs a sweep's jobs on a Dask cluster."""

    def __init__(self, address: str, tell: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            problem = Problem("--scheduler", "needs Dask, which is not installed", fix="install gridlet[cluster]")
            raise InputError([problem]) from None
        # The client logs a lost scheduler as a traceback, and the sweep says so in a sentence.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._dask: Any = distributed
        self._address = address
        self._tell = tell
        self._sweep = uuid.uuid4().hex
        self._going: dict[Any, Key] = {}
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S)
        except (OSError, ValueError) as error:
            fix = "give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786"
            raise InputError([Problem(f"--scheduler {address}", f"cannot be reached: {error}", fix=fix)]) from None

    def run(self, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, dict[str, Any]]]:
        try:
            yield from self._run(iter(jobs))
        except (CancelledError, OSError):
            raise self._lost() from None

    def _run(self, waiting: Iterator[tuple[Key, Job]]) -> Iterator[tuple[Key, dict[str, Any]]]:
        told = False
        while True:
            if self._client.status != "running":
                raise self._lost()
            threads = sum(self._client.nthreads().values())
            if not threads and not told:
                self._tell(f"The scheduler at {self._address} has no workers. The sweep waits for one.")
            told = not threads
            for key, job in islice(waiting, max(2 * threads + 1 - len(self._going), 0)):
                name = f"gridlet-{self._sweep}-{key[0]}-{key[1]}"
                self._going[self._client.submit(_run_on_worker, self._sweep, job, key=name)] = key
            if not self._going:
                return
            with suppress(TimeoutError):
                self._dask.wait(list(self._going), _GLANCE_S, "FIRST_COMPLETED")
            for future in [future for future in self._going if future.done()]:
                if (summary := self._result(future)) is not None:
                    yield self._going.pop(future), summary

    def _result(self, future: Any) -> dict[str, Any] | None:
        """None if the result went down with its worker. Dask then runs the job again."""
        try:
            return dict(future.result(_GLANCE_S))
        except TimeoutError:
            return None
        except self._dask.KilledWorker:
            return failed("every Dask worker that took this run died")
        except (CancelledError, OSError):
            raise
        except Exception as error:
            raise RunError(
                f"The cluster cannot run the sweep: {type(error).__name__}: {error}\n"
                "Its scheduler and workers need the same version of gridlet[cluster] as this machine."
            ) from None

    def _lost(self) -> RunError:
        return RunError(f"The connection to the scheduler at {self._address} was lost.")

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError, CancelledError):
                self._client.cancel(list(self._going))
                self._client.run(_end_on_worker, self._sweep, on_error="ignore")
        with suppress(OSError):
            self._client.close(timeout=_CONNECT_S)
