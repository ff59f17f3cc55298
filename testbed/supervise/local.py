"""Who starts, kills and watches the controllers' processes: this machine, or a `gridlet node` beside each of them.

A keeper's heartbeat comes from a process's parent, never from the process, so a slow solve cannot delay it.
"""

import errno
import os
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from ..runtime import RunError, failure
from ..wire.sockets import Credentials
from .children import Parent, how_it_ended


class Supervisor(Protocol):
    def start(self, name: str) -> None:
        """Has `name` started, unless it is running."""

    def kill(self, name: str) -> None:
        """Kills it, and keeps it down."""

    def joined(self, name: str, incarnation: str) -> str | None:
        """Hears that a process says it is `name`. Returns the process's description, or None if that life is over."""

    def beat(self, line: bytes, name: str, incarnation: str, last_end: str) -> None: ...

    def dismiss(self, name: str, *, hung: bool) -> None:
        """The hub has given the present life up."""

    def losses(self, elapsed_s: float) -> Iterator[tuple[str, str]]:
        """Who has died or stayed silent, and how. `elapsed_s` counts only time in which the hub was listening."""

    def close(self) -> None: ...


def log_name(name: str) -> str:
    """A file name for any controller's name."""
    text = quote(name, safe="")
    return f"{text if len(text) < 120 else text[:100] + text[-20:]}.log"


class LocalSupervisor:
    def __init__(
        self, parent: Parent, address: str, keys: Mapping[str, Credentials], logs: Path, heartbeat_s: float
    ) -> None:
        self._parent = parent
        self._address = address
        self._keys = keys
        self._logs = logs
        self._heartbeat_s = heartbeat_s
        self._incarnations: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._frozen_s: dict[str, float] = {}
        self._dismissed: set[str] = set()

    def start(self, name: str) -> None:
        if name in self._dismissed:
            self.kill(name)
        if name not in self._incarnations:
            incarnation = self._incarnations[name] = secrets.token_hex(8)
            self._names[incarnation] = name
            keys = asdict(self._keys[name]) if self._keys else None
            log = str(self._logs / log_name(name))
            self._parent.start(
                {"name": name, "life": incarnation, "address": self._address, "credentials": keys, "log": log}
            )

    def kill(self, name: str) -> None:
        if (incarnation := self._forget(name)) is not None:
            self._parent.kill(incarnation)

    def _forget(self, name: str) -> str | None:
        self._frozen_s.pop(name, None)
        self._dismissed.discard(name)
        incarnation = self._incarnations.pop(name, None)
        self._names.pop(incarnation or "", None)
        return incarnation

    def joined(self, name: str, incarnation: str) -> str | None:
        token, _, pid = incarnation.partition("@")
        return f"process {pid}" if self._incarnations.get(name) == token and name not in self._dismissed else None

    def beat(self, line: bytes, name: str, incarnation: str, last_end: str) -> None:
        """Local processes have no `gridlet node` to beat for them."""

    def dismiss(self, name: str, *, hung: bool) -> None:
        if hung:
            self.kill(name)
        elif name in self._incarnations:
            self._dismissed.add(name)

    def losses(self, elapsed_s: float) -> Iterator[tuple[str, str]]:
        for incarnation, what, number in self._parent.events():
            if (name := self._names.get(incarnation)) is None:
                continue
            if what == "unstarted":
                raise RunError(_cannot_start(name, number))
            if what == "exited":
                self._forget(name)
                self._judge_exit(name, number)
                yield name, how_it_ended(number)
            elif what == "stopped":
                self._frozen_s[name] = -elapsed_s
            elif what == "continued":
                self._frozen_s.pop(name, None)
                if name in self._dismissed:
                    self.start(name)
        for name in self._frozen_s.keys() - self._dismissed:
            self._frozen_s[name] += elapsed_s
            if self._frozen_s[name] >= self._heartbeat_s:
                yield name, f"was frozen: no heartbeat for {self._heartbeat_s:g} s"

    def _judge_exit(self, name: str, status: int) -> None:
        """A signal is a fault to live through. An exit of the process's own making is a bug, which ends the run."""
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
