"""A live run's outside world: it holds the hub for the wall clock and the operator, and brings their news."""

import time
from collections.abc import Collection, Iterator

from ..runtime import Happening, Runtime, Status
from ..store.journal import Journal
from .control_server import REVIVE, Desk

_GLANCE_S = 0.02


class Gate:
    def __init__(self, desk: Desk, runtime: Runtime, journal: Journal, status: Status, pace: float | None) -> None:
        self._desk = desk
        self._runtime = runtime
        self._journal = journal
        self._status = status
        self._pace = pace
        self._began_at: float | None = None
        self._lost: set[str] = set()

    def leaving(self, tick: int) -> Collection[str]:
        return ()

    def gate(self, tick: int, time_ms: float, between_rounds: bool) -> Iterator[Happening]:
        yield from self._collect(0.0)
        if self._pace is not None:
            due_s = time_ms / 1000 / self._pace
            # A run that has fallen behind, or was paused, goes on at its pace rather than racing to catch up.
            if self._began_at is None or time.monotonic() > self._began_at + due_s + 1:
                self._began_at = time.monotonic() - due_s
            while (left_s := self._began_at + due_s - time.monotonic()) > 0.001:
                if self._desk.stepping:
                    self._began_at -= left_s
                yield from self._collect(min(left_s, _GLANCE_S))
        while between_rounds and not self._desk.may_begin_round():
            yield from self._collect(_GLANCE_S)

    def _collect(self, wait_s: float) -> Iterator[Happening]:
        if wait_s >= _GLANCE_S:
            self._journal.flush()
        for happening in self._runtime.news(wait_s):
            if happening.kind == "exit":
                self._lost.add(happening.node)
            elif happening.kind == "join":
                self._lost.discard(happening.node)
            yield happening
        orders = self._desk.orders
        while orders:
            if orders[0] is REVIVE:
                for name in sorted(self._lost):
                    self._runtime.start(name)
            else:
                yield orders[0]
                self._journal.flush()
            # Only now does the operator hear that the order is carried out.
            orders.popleft()
