"""The fork server: a clean process that has imported the controllers' code but never seen the scenario.

It runs no thread, so forking is safe, and its children share its pages. When the hub goes, however it goes, the pipe
from it closes, and the fork server kills every child. If the fork server goes first, the hub does that.
"""

import gc
import json
import os
import select
import shutil
import subprocess
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from ..controller.lifeline import kill_group
from ..runtime import failure
from .children import ChildEvent, Children, child_environment

_POLL_S = 0.05


class ForkServer:
    """The hub's handle on the fork server. Orders and events cross its pipes as JSON lines."""

    def __init__(self, preload: Collection[str], log: Path, sockets: Path | None) -> None:
        self._log = log
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(sockets or ""), *preload],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
                env=child_environment(),
                start_new_session=True,
            )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._orders, self._replies = self._process.stdin, self._process.stdout
        self._lines = _Lines(self._replies.fileno())
        self._unsent = b""
        self._pids: dict[str, int] = {}
        os.set_blocking(self._orders.fileno(), False)

    def start(self, order: Mapping[str, Any]) -> None:
        self._order({"start": order})

    def kill(self, incarnation: str) -> None:
        self._order({"kill": incarnation})

    def _order(self, order: Mapping[str, Any] | None = None) -> None:
        # Never blocks: the fork server may itself be waiting for the hub to read.
        self._unsent += b"" if order is None else json.dumps(order).encode() + b"\n"
        with suppress(BlockingIOError, BrokenPipeError):
            self._unsent = self._unsent[os.write(self._orders.fileno(), self._unsent) :]

    def events(self) -> list[ChildEvent]:
        if self._unsent:
            self._order()
        lines = self._lines.read(0)
        if lines is None:
            raise failure("The process that starts the controllers", "died", self._log.read_text(errors="replace"))
        events = [ChildEvent(*line) for line in lines]
        for event in events:
            if event.kind == "started":
                self._pids[event.incarnation] = event.number
            elif event.kind == "exited":
                del self._pids[event.incarnation]
        return events

    def close(self) -> None:
        self._orders.close()
        self._replies.close()
        try:
            self._process.wait(5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._process.returncode != 0:
            for pid in self._pids.values():
                kill_group(pid)


class _Lines:
    """Reads JSON lines from a pipe without blocking."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._rest = b""
        # select() cannot watch a descriptor above 1023, which a hub of a thousand controllers has.
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)

    def read(self, wait_s: float) -> list[Any] | None:
        """Returns the JSON lines that have arrived, or None once the other end has closed."""
        if not self._poll.poll(1000 * wait_s):
            return []
        if not (chunk := os.read(self._descriptor, 1 << 20)):
            return None
        *lines, self._rest = (self._rest + chunk).split(b"\n")
        return [json.loads(line) for line in lines]


def _preload(paths: Collection[str]) -> None:
    gc.disable()
    for found in map(resolve_name, paths):
        if hasattr(found, "model_rebuild"):
            found.model_rebuild()
    for module in dict.fromkeys(path.partition(":")[0] for path in paths):
        if hasattr(sys.modules[module], "warm_up"):
            sys.modules[module].warm_up()
    # The collector would write to every object's header, and so copy every shared page into each child.
    gc.freeze()
    gc.enable()


def _serve(sockets: str, *preload: str) -> None:
    from setproctitle import setproctitle

    from ..controller.worker import work

    setproctitle("gridlet (starts the controllers)")
    replies = os.dup(1)
    os.dup2(2, 1)

    def fork(order: Mapping[str, Any]) -> int:
        if pid := os.fork():
            return pid
        try:
            os.setpgid(0, 0)
            os.close(replies)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            log = os.open(order["log"], os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            os.dup2(log, 1)
            os.dup2(log, 2)
            work(order)
        finally:
            os._exit(1)

    children, lines = Children(fork), _Lines(0)
    try:
        _preload(preload)
        while (orders := lines.read(_POLL_S)) is not None:
            for order in orders:
                if "start" in order:
                    children.start(order["start"])
                else:
                    children.kill(order["kill"])
            for event in children.events():
                os.write(replies, json.dumps(event).encode() + b"\n")
    except BrokenPipeError:
        pass
    finally:
        children.close()
        if sockets:
            shutil.rmtree(sockets, ignore_errors=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
    os._exit(0)
