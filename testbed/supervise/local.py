"""Supervisors start, kill and watch the controllers' processes. The local one does so on the hub's own machine.

Theory of operation
-------------------
Each start of a controller is an incarnation with a random token, so a process that was given up cannot join again.
A process's parent reports on it, never the process itself, so a slow solve does not look like a failure. A process
that is stopped (SIGSTOP) for a whole heartbeat time is reported as lost, and the hub dismisses it. If it continues
after that, it is replaced by a new incarnation. `_NEXT_STATE` lists these steps. A process that exits is forgotten.
"""

import errno
import os
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from ..runtime import RunError, failure
from ..wire.frames import Heartbeat
from ..wire.sockets import Credentials
from .children import Parent, how_it_ended

_NEXT_STATE = {
    ("running", "stopped"): "frozen",
    ("frozen", "continued"): "running",
    ("running", "dismiss"): "dismissed",
    ("frozen", "dismiss"): "dismissed",
}
"""A process's state after an event. Any other event leaves the state as it is."""


class Supervisor(Protocol):
    """Starts, kills and watches the controllers' processes for a `ProcessRuntime`."""

    def start(self, name: str) -> None:
        """Starts the controller's process, unless it is running."""

    def kill(self, name: str) -> None:
        """Kills the controller's process and keeps it down."""

    def joined(self, name: str, incarnation: str) -> str | None:
        """Is called at a `Hello`. Returns a description of the process, or None if that incarnation was given up."""

    def heartbeat(self, peer: bytes, beat: Heartbeat) -> None: ...

    def dismiss(self, name: str, *, hung: bool) -> None:
        """Gives the present incarnation up."""

    def losses(self, elapsed_s: float) -> Iterator[tuple[str, str]]:
        """Yields each controller that died or fell silent, with the cause. `elapsed_s` is the hub's listening time."""

    def close(self) -> None: ...


@dataclass
class _Process:
    """The present incarnation of a controller."""

    incarnation: str
    state: str = "running"
    frozen_s: float = 0.0

    def advance(self, event: str) -> None:
        self.state = _NEXT_STATE.get((self.state, event), self.state)


def log_name(name: str) -> str:
    """Returns a valid file name, whatever the controller's name is."""
    text = quote(name, safe="")
    return f"{text if len(text) < 120 else text[:100] + text[-20:]}.log"


class LocalSupervisor:
    """Runs the controllers as processes on this machine, each with a log file."""

    def __init__(
        self, parent: Parent, address: str, keys: Mapping[str, Credentials], logs: Path, heartbeat_s: float
    ) -> None:
        self._parent = parent
        self._address = address
        self._keys = keys
        self._logs = logs
        self._heartbeat_s = heartbeat_s
        self._processes: dict[str, _Process] = {}
        self._names: dict[str, str] = {}

    def start(self, name: str) -> None:
        if name not in self._processes or self._processes[name].state == "dismissed":
            self.kill(name)
            incarnation = secrets.token_hex(8)
            self._processes[name], self._names[incarnation] = _Process(incarnation), name
            keys = asdict(self._keys[name]) if self._keys else None
            order = {"name": name, "incarnation": incarnation, "address": self._address, "credentials": keys}
            self._parent.start(order | {"log": str(self._logs / log_name(name))})

    def kill(self, name: str) -> None:
        if (process := self._processes.pop(name, None)) is not None:
            del self._names[process.incarnation]
            self._parent.kill(process.incarnation)

    def joined(self, name: str, incarnation: str) -> str | None:
        token, _, pid = incarnation.partition("@")
        current = self._names.get(token) == name and self._processes[name].state != "dismissed"
        return f"process {pid}" if current else None

    def heartbeat(self, peer: bytes, beat: Heartbeat) -> None:
        """Does nothing: only a `gridlet node` sends heartbeats."""

    def dismiss(self, name: str, *, hung: bool) -> None:
        if hung:
            self.kill(name)
        elif name in self._processes:
            self._processes[name].advance("dismiss")

    def losses(self, elapsed_s: float) -> Iterator[tuple[str, str]]:
        for event in self._parent.events():
            if (name := self._names.get(event.incarnation)) is None:
                continue
            process = self._processes[name]
            process.advance(event.kind)
            if event.kind == "unstarted":
                raise RunError(_cannot_start(name, event.number))
            if event.kind == "exited":
                del self._processes[name], self._names[event.incarnation]
                self._judge_exit(name, event.number)
                yield name, how_it_ended(event.number)
            elif event.kind == "stopped":
                process.frozen_s = -elapsed_s
            elif event.kind == "continued":
                self.start(name)
        for name, process in self._processes.items():
            if process.state == "frozen":
                process.frozen_s += elapsed_s
                if process.frozen_s >= self._heartbeat_s:
                    yield name, f"was frozen: no heartbeat for {self._heartbeat_s:g} s"

    def _judge_exit(self, name: str, status: int) -> None:
        """Fails the run if the process exited by itself, which is a bug. Death by a signal is only a fault."""
        with (self._logs / log_name(name)).open("ab+") as log:
            log.seek(max(log.tell() - 8192, 0))
            output = log.read().decode(errors="replace")
        if status < 0 and "thread.cpp" in output:
            raise RunError(_cannot_start(name, errno.EAGAIN))
        if status >= 0:
            raise failure(name, how_it_ended(status), output)

    def close(self) -> None:
        self._parent.close()


def _cannot_start(name: str, number: int) -> str:
    advice = ""
    if number == errno.EAGAIN:
        advice = (
            " The limit on processes and threads is reached, and each controller needs three threads."
            " Raise it (ulimit -u, or the container's pids limit), or use --runtime inline."
        )
    return f"{name} could not be started: {os.strerror(number)}.{advice}"
