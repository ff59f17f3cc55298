"""The virtual clock: what is due when, in time order, with ties in the order they were made."""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf
from typing import TypeAlias

from ..wire.frames import TIMER, Wire


@dataclass(slots=True)
class Envelope:
    """A message on its way. The receivers of a broadcast share one, unless a fault treats them differently."""

    sender: str
    kind: str
    step: int
    round: int
    size: int
    payload: int
    event: Wire
    delay_ms: float
    note: str = ""
    corrupt: bool = False


Item: TypeAlias = Envelope | Wire
Due: TypeAlias = tuple[str, float, list[Item]]

# A reply that arrives just as its time-out ends must still be able to cancel it, so timers get turns of their own.
_MAIL, _TIMERS = 0, 1


class EventQueue:
    def __init__(self) -> None:
        self._moments: list[tuple[float, int]] = []
        self._due: dict[tuple[float, int], dict[str, list[Item]]] = {}
        self._timers: dict[str, dict[str, float]] = {}

    def at(self, time_ms: float, phase: int = _MAIL) -> dict[str, list[Item]]:
        """Each controller's items at this instant, to add to."""
        moment = (time_ms, phase)
        due = self._due.get(moment)
        if due is None:
            due = self._due[moment] = {}
            heappush(self._moments, moment)
        return due

    def add(self, time_ms: float, name: str, item: Item) -> None:
        self.at(time_ms).setdefault(name, []).append(item)

    def set_timer(self, name: str, timer: str, time_ms: float | None) -> None:
        timers = self._timers.setdefault(name, {})
        if (old_ms := timers.pop(timer, None)) is not None:
            due = self._due[old_ms, _TIMERS]
            due[name].remove((TIMER, timer))
            if not due[name]:
                del due[name]
        if time_ms is not None:
            timers[timer] = time_ms
            self.at(time_ms, _TIMERS).setdefault(name, []).append((TIMER, timer))

    def cancel_timers(self, name: str | None = None) -> None:
        """One controller's, or everyone's."""
        for owner in list(self._timers) if name is None else [name]:
            for timer in list(self._timers.get(owner, ())):
                self.set_timer(owner, timer, None)

    def next_ms(self) -> float:
        while self._moments:
            if self._due[self._moments[0]]:
                return self._moments[0][0]
            del self._due[heappop(self._moments)]
        return inf

    def take(self, before_ms: float) -> list[Due]:
        """The next instant's turns, and those up to `before_ms` until a controller would get a second one."""
        turns: list[Due] = []
        busy: set[str] = set()
        while True:
            time_ms, phase = moment = heappop(self._moments)
            due = self._due.pop(moment)
            turns += [(name, time_ms, items) for name, items in due.items()]
            if phase == _TIMERS:
                for name in due:
                    self._timers[name] = {timer: at for timer, at in self._timers[name].items() if at != time_ms}
            if self.next_ms() >= before_ms:
                return turns
            busy.update(due)
            if not busy.isdisjoint(self._due[self._moments[0]]):
                return turns

    def envelopes(self) -> Iterator[tuple[str, Envelope]]:
        """Every message that is still on its way, with its receiver."""
        for moment in sorted(self._due):
            for name, items in self._due[moment].items():
                yield from ((name, item) for item in items if isinstance(item, Envelope))
