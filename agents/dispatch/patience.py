"""How long a microgrid waits for the coordinator before it acts by itself."""

from ...protocol.controller import Slice

_MARGIN = 1.5
_MEMORY = 7 / 8


class Patience:
    """A wait that follows the silences which really ended in a message, unless the slice has `fixed_timeout`."""

    def __init__(self, setup: Slice, least_ms: float, most_ms: float) -> None:
        self._least_ms, self._most_ms = least_ms, min(least_ms, most_ms) if setup.fixed_timeout else most_ms
        self._usual_ms = 0.0
        self._since_ms: float | None = None

    @property
    def wait_ms(self) -> float:
        return min(max(self._least_ms, _MARGIN * self._usual_ms), self._most_ms)

    def begin(self, now_ms: float) -> None:
        self._since_ms = now_ms

    def end(self, now_ms: float) -> None:
        """Notes that the awaited message came. Its repeats say nothing about the wait."""
        if self._since_ms is not None:
            self._usual_ms = max(now_ms - self._since_ms, _MEMORY * self._usual_ms)
        self._since_ms = None
