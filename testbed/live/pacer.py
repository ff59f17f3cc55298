"""The external inputs of a live run: the wall clock, the operator's commands, and process failures."""

import time
from collections.abc import Collection, Iterator

from ..runtime import ExternalEvent, Runtime
from ..store.journal import Journal
from .control_server import REVIVE, ControlServer

_POLL_S = 0.02


class Pacer:
    """Holds the hub back for `--pace` and `pause`, and passes it the external events meanwhile."""

    def __init__(
        self, server: ControlServer, runtime: Runtime, journal: Journal, lost: Collection[str], pace: float | None
    ) -> None:
        self._server = server
        self._runtime = runtime
        self._journal = journal
        self._pace = pace
        self._began_at: float | None = None
        self._lost = lost

    def leaving(self, tick: int) -> Collection[str]:
        return ()

    def poll(self, tick: int, time_ms: float, between_rounds: bool) -> Iterator[ExternalEvent]:
        yield from self._collect(0.0)
        if self._pace is not None:
            due_s = time_ms / 1000 / self._pace
            # A run that has fallen behind, or was paused, goes on at its pace rather than racing to catch up.
            if self._began_at is None or time.monotonic() > self._began_at + due_s + 1:
                self._began_at = time.monotonic() - due_s
            while (left_s := self._began_at + due_s - time.monotonic()) > 0.001:
                if self._server.stepping:
                    self._began_at -= left_s
                yield from self._collect(min(left_s, _POLL_S))
        while between_rounds and not self._server.may_begin_round():
            yield from self._collect(_POLL_S)

    def _collect(self, wait_s: float) -> Iterator[ExternalEvent]:
        if wait_s >= _POLL_S:
            self._journal.flush()
        yield from self._runtime.poll(wait_s)
        orders = self._server.orders
        while orders:
            if orders[0] is REVIVE:
                for name in sorted(self._lost):
                    self._runtime.start(name)
            else:
                yield orders[0]
                self._journal.flush()
            # Only now does the operator hear that the order is carried out.
            orders.popleft()
