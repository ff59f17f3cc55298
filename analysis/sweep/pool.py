"""The processes that do a sweep's runs on one machine.

They are started afresh rather than by multiprocessing, which would import the user's script again, and whose pools
break as a whole when one process dies.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import msgpack

from ...testbed.controller.lifeline import kill_group
from ...testbed.supervise.children import child_environment, how_it_ended
from . import job as sweep_job
from .job import GRACE_S, Job, failed

Key: TypeAlias = tuple[str, int]
"""A resolved scenario's fingerprint, and a seed."""


class Workers(Protocol):
    """Whatever runs a sweep's jobs: this machine or a cluster."""

    def run(self, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, dict[str, Any]]]:
        """The summaries, as they come. Jobs are taken only shortly before they are due, since they hold data."""

    def close(self) -> None:
        """Ends the runs that still go on."""


class _Process:
    """One worker process, which takes jobs through a pipe."""

    def __init__(self, scratch: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", sweep_job.__name__, str(scratch)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=child_environment(),
            start_new_session=True,
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._jobs, self._replies = self._process.stdin, self._process.stdout
        self.pid = self._process.pid

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, job: Job) -> dict[str, Any] | None:
        """None if the process died."""
        try:
            unsent = memoryview(msgpack.packb(job))
            while unsent:
                unsent = unsent[self._jobs.write(unsent) :]
            reply = b""
            while not reply.endswith(b"\n") and (chunk := self._replies.read(1 << 16)):
                reply += chunk
            return dict(json.loads(reply))
        except (OSError, ValueError):
            return None

    def dismiss(self) -> None:
        self._jobs.close()

    def end(self) -> int:
        self.dismiss()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(GRACE_S)
        if self.alive:
            kill_group(self.pid)
            self._process.kill()
        self._replies.close()
        return self._process.wait()


class WorkerPool:
    """A pool with one process for each thread that is calling `run`. Idle processes are used again."""

    def __init__(self) -> None:
        self._scratch = Path(tempfile.mkdtemp(prefix="gridlet-sweep-"))
        self._lock = threading.Lock()
        self._all: set[_Process] = set()
        self._idle: list[_Process] = []
        self._closed = False

    def run(self, job: Job) -> dict[str, Any]:
        """A run whose process dies gets one more try, since the cause may lie outside it."""
        status = 0
        for _ in range(2):
            with self._lock:
                if self._closed:
                    return failed("the sweep was stopped")
                try:
                    process = self._take()
                except OSError as error:
                    return failed(f"no process can be started: {error.strerror}")
            if (summary := process.ask(job)) is not None:
                self._idle.append(process)
                return summary
            status = process.end()
            # A process that died could not end the programs that its controllers had started.
            kill_group(process.pid)
        return failed(f"the run's process died twice; the second time it {how_it_ended(status)}")

    def _take(self) -> _Process:
        while self._idle:
            if (process := self._idle.pop()).alive:
                return process
        self._all.add(process := _Process(self._scratch))
        return process

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for process in self._all:
            process.dismiss()
        for process in self._all:
            process.end()
        shutil.rmtree(self._scratch, ignore_errors=True)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """Runs a sweep's jobs on this machine, `count` at a time."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = WorkerPool()
        self._threads = ThreadPoolExecutor(count)

    def run(self, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, dict[str, Any]]]:
        waiting = iter(jobs)
        going: dict[Future[dict[str, Any]], Key] = {}
        while True:
            for key, job in islice(waiting, self._count - len(going)):
                going[self._threads.submit(self._pool.run, job)] = key
            if not going:
                return
            # With a time-out, so that Ctrl-C is heard on every platform.
            for future in wait(going, 0.5, FIRST_COMPLETED).done:
                yield going.pop(future), future.result()

    def close(self) -> None:
        self._pool.close()
        self._threads.shutdown(cancel_futures=True)
