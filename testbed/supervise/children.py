"""Starts and kills controller processes as children of this one, and reports their changes of state."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

from ..controller.lifeline import kill_group

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class ChildEvent(NamedTuple):
    """A change in a child process. `number` is its pid, an errno, or its exit status (negative for a signal)."""

    incarnation: str
    kind: Literal["started", "unstarted", "exited", "stopped", "continued"]
    number: int = 0


def child_environment() -> dict[str, str]:
    """Gives a child one BLAS thread, one malloc arena, and this process's import path."""
    path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    return {**os.environ, **ONE_THREAD, "MALLOC_ARENA_MAX": "1", "PYTHONPATH": path, "PYTHONUNBUFFERED": "1"}


def how_it_ended(status: int) -> str:
    if status >= 0:
        return f"ended with exit status {status}"
    try:
        return f"was killed by {signal.Signals(-status).name}"
    except ValueError:
        return f"was killed by signal {-status}"


class Parent(Protocol):
    """The parent of the controllers' processes: this process, or a fork server."""

    def start(self, order: Mapping[str, Any]) -> None:
        """Starts `worker.work(order)`. The order's `log`, if any, is the file for the process's output."""

    def kill(self, incarnation: str) -> None: ...

    def events(self) -> list[ChildEvent]: ...

    def close(self) -> None:
        """Kills all processes, and returns when they are gone."""


class Children:
    """This process's children. Each is a new interpreter, unless `fork` is given, which returns the child's pid.

    Each child leads a process group, and whatever it has started is killed when it ends.
    """

    def __init__(self, fork: Callable[[Mapping[str, Any]], int] | None = None) -> None:
        self._fork = fork
        self._incarnations: dict[int, str] = {}
        self._spawned: dict[int, subprocess.Popen[bytes]] = {}
        self._events: list[ChildEvent] = []

    def start(self, order: Mapping[str, Any]) -> None:
        order = {**order, "parent": os.getpid()}
        try:
            pid = self._spawn(order) if self._fork is None else self._fork(order)
        except OSError as error:
            self._events.append(ChildEvent(order["incarnation"], "unstarted", error.errno or 0))
        else:
            self._incarnations[pid] = order["incarnation"]
            self._events.append(ChildEvent(order["incarnation"], "started", pid))

    def _spawn(self, order: Mapping[str, Any]) -> int:
        with Path(order["log"]).open("ab") if order.get("log") else os.fdopen(os.dup(2), "wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "gridlet.testbed.controller.worker"],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                bufsize=0,
                env=child_environment(),
                start_new_session=True,
            )
        self._spawned[process.pid] = process
        if process.stdin is not None:
            with suppress(BrokenPipeError):
                process.stdin.write(json.dumps(order).encode() + b"\n")
        return process.pid

    def kill(self, incarnation: str) -> None:
        for pid in [pid for pid, known in self._incarnations.items() if known == incarnation]:
            self._kill(pid)

    def _kill(self, pid: int) -> None:
        kill_group(pid)
        if pid in self._spawned:
            self._spawned[pid].kill()
        else:
            os.kill(pid, signal.SIGKILL)

    def events(self) -> list[ChildEvent]:
        if self._fork is not None:
            while self._incarnations and self._reap(-1):
                pass
        for pid, process in list(self._spawned.items()):
            if process.returncode is None and os.name == "posix":
                self._reap(pid)
            elif (status := process.poll()) is not None:
                self._on_exit(pid, status)
        events, self._events = self._events, []
        return events

    def _reap(self, which: int) -> bool:
        pid, status = os.waitpid(which, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
        if pid in self._incarnations:
            if os.WIFSTOPPED(status) or os.WIFCONTINUED(status):
                self._events.append(
                    ChildEvent(self._incarnations[pid], "stopped" if os.WIFSTOPPED(status) else "continued")
                )
            else:
                self._on_exit(pid, os.waitstatus_to_exitcode(status))
        return pid != 0

    def _on_exit(self, pid: int, status: int) -> None:
        kill_group(pid)
        self._events.append(ChildEvent(self._incarnations.pop(pid), "exited", status))
        if (process := self._spawned.pop(pid, None)) is not None:
            process.returncode = status
            if process.stdin is not None:
                process.stdin.close()

    def close(self) -> None:
        for pid in self._incarnations:
            self._kill(pid)
        for pid in list(self._incarnations):
            self._on_exit(pid, self._spawned[pid].wait() if pid in self._spawned else os.waitpid(pid, 0)[1])
