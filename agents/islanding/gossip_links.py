"""`method: gossip`: gets a household's newest message through to each neighbour, and notices who is gone."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from gridlet import Action, Send, SetTimer, Slice
from gridlet.protocol.islanding import PeerMessage, Receipt

_MOST_COPIES = 40
"""At 30% loss each way, that many copies all go unconfirmed once in 10¹¹ messages."""
_BACK_OFF = 1.3
_PATIENCE = 1 / 6
"""The longest wait for a receipt, as a share of the time until the deadline."""


@dataclass
class _Link:
    """The newest message for one neighbour, and what became of it."""

    message: PeerMessage
    first_sent_ms: float
    unconfirmed: int = 1
    """How many copies have been sent since the last receipt."""
    probed_ms: float = -inf
    """When a copy last went to a neighbour that had been given up, because it was heard again."""


class Links:
    """Repeats the newest message on each link until its receipt comes. A link's timer has its neighbour's name."""

    def __init__(self, setup: Slice, emit: Callable[[Action], None]) -> None:
        self.now_ms = 0.0
        self.lost: set[str] = set()
        """The neighbours that have stopped confirming in this step."""
        self._setup, self._emit = setup, emit
        self._links: dict[str, _Link] = {}
        self._round_trip_ms: dict[str, float] = {}
        self._serial = 0

    def begin_step(self) -> None:
        self.lost.clear()
        self._links.clear()

    def send(self, to: str, kind: type[PeerMessage], **fields: object) -> None:
        self._serial += 1
        message = kind.model_validate({**fields, "serial": self._serial, "sent_ms": self.now_ms})
        self._links[to] = _Link(message, self.now_ms)
        self._emit(Send(to, message))
        self._emit(SetTimer(to, None if to in self.lost else self._timeout_ms(to)))

    def receive(self, sender: str, message: PeerMessage) -> bool:
        """Confirms a message. Returns whether to act on it, which needs a link that works in both directions."""
        receipt = Receipt(step=message.step, round=message.round, serial=message.serial, sent_ms=message.sent_ms)
        self._emit(Send(sender, receipt))
        if sender in self.lost and self.now_ms - self._links[sender].probed_ms >= self._idle_ms(sender):
            self._links[sender].probed_ms = self.now_ms
            self._repeat(sender)
        return sender not in self.lost

    def confirm(self, sender: str, receipt: Receipt) -> bool:
        """Takes a receipt. Returns True if it shows that a lost neighbour is back."""
        known_ms, measured_ms = self._round_trip_ms.get(sender, 0.0), self.now_ms - receipt.sent_ms
        self._round_trip_ms[sender] = max(measured_ms, known_ms + (measured_ms - known_ms) / 8)
        link = self._links.get(sender)
        if link is not None and (receipt.round, receipt.serial) == (link.message.round, link.message.serial):
            link.unconfirmed = 0
            self._emit(SetTimer(sender, self._idle_ms(sender)))
        is_back = sender in self.lost
        self.lost.discard(sender)
        return is_back

    def expire(self, name: str, awaited: bool) -> bool:
        """Handles a link's timer. Returns True if the neighbour is now given up.

        A neighbour that is `awaited` gets the last message again from time to time, to see that it is still there.
        """
        link = self._links[name]
        if not link.unconfirmed:
            if not awaited:
                return False
            link.first_sent_ms = self.now_ms
        overdue = link.unconfirmed >= 3 and self.now_ms - link.first_sent_ms > _PATIENCE * self._setup.deadline_ms
        if overdue or link.unconfirmed >= _MOST_COPIES:
            self.lost.add(name)
            return True
        self._repeat(name)
        self._emit(SetTimer(name, min(self._timeout_ms(name) * _BACK_OFF**link.unconfirmed, self._idle_ms(name))))
        link.unconfirmed += 1
        return False

    def _repeat(self, to: str) -> None:
        self._emit(Send(to, self._links[to].message.model_copy(update={"sent_ms": self.now_ms})))

    def _timeout_ms(self, to: str) -> float:
        if self._setup.fixed_timeout or to not in self._round_trip_ms:
            return self._setup.round_timeout_ms
        return max(1.5 * self._round_trip_ms[to], 1.0)

    def _idle_ms(self, to: str) -> float:
        """The longest time between two copies."""
        return max(self._timeout_ms(to), _PATIENCE * self._setup.deadline_ms / _MOST_COPIES)
