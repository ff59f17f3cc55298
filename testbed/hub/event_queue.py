"""The virtual clock: a queue of events in time order, with ties in the order in which they were added."""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import inf
from typing import Final, Literal, TypeAlias

from msgspec import Struct

from ..wire.frames import ReceivedEvent, TimerEvent


class Envelope(Struct, gc=False):
    """A message in flight. The receivers of a broadcast share one, unless a fault treats them differently."""

    sender: str
    to: str | None
    """None for a broadcast."""
    kind: str
    step: int
    round: int
    size: int
    event: ReceivedEvent
    delay_ms: float
    payload: int = 0
    """The id under which the journal stores the message's bytes."""
    note: str = ""
    corrupt: bool = False


MEASURE: Final = "measure"
"""Stands for a measurement, whose values the plant supplies when the turn is handed out."""
Item: TypeAlias = Envelope | TimerEvent | Literal["measure"]


class Due(Struct, gc=False):
    """All that is due for one controller at one virtual time."""

    name: str
    time_ms: float
    items: list[Item]


# A reply that arrives just as its time-out ends must still be able to cancel it, so timers get turns of their own.
_MESSAGES, _TIMERS = 0, 1


class EventQueue:
    """The messages, measurements and timers that are due, by virtual time and controller."""

    def __init__(self) -> None:
        self._moments: list[tuple[float, int]] = []
        self._due: dict[tuple[float, int], dict[str, list[Item]]] = {}
        self._timers: dict[str, dict[str, float]] = {}

    def at(self, time_ms: float, phase: int = _MESSAGES) -> dict[str, list[Item]]:
        """Returns each controller's items at this instant. The caller may add to them."""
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
            due[name].remove(TimerEvent(timer))
            if not due[name]:
                del due[name]
        if time_ms is not None:
            timers[timer] = time_ms
            self.at(time_ms, _TIMERS).setdefault(name, []).append(TimerEvent(timer))

    def cancel_timers(self, name: str | None = None) -> None:
        """Cancels one controller's timers, or without a name all timers."""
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
        """Removes the next instant's turns, and later ones before `before_ms` until a controller would get two."""
        turns: list[Due] = []
        busy: set[str] = set()
        while True:
            time_ms, phase = moment = heappop(self._moments)
            due = self._due.pop(moment)
            turns += [Due(name, time_ms, items) for name, items in due.items()]
            if phase == _TIMERS:
                for name in due:
                    self._timers[name] = {timer: at for timer, at in self._timers[name].items() if at != time_ms}
            if self.next_ms() >= before_ms:
                return turns
            busy.update(due)
            if not busy.isdisjoint(self._due[self._moments[0]]):
                return turns

    def envelopes(self) -> Iterator[tuple[str, Envelope]]:
        """Yields every message that is still in flight, with its receiver."""
        for moment in sorted(self._due):
            for name, items in self._due[moment].items():
                yield from ((name, item) for item in items if isinstance(item, Envelope))
