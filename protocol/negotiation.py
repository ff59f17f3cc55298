"""Rounds over a bad network, so that the party who leads them can read like its paper's algorithm box."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from .controller import Action, Broadcast, Event, Measurement, Received, Send, SetTimer, Slice, Timer
from .messages import Ack, Message
from .timeout import AdaptiveTimeout, time_left_ms

T = TypeVar("T")
M = TypeVar("M", bound=Message)
Script: TypeAlias = Generator[None, None, T]
"""Code that waits for replies. Call it with `yield from`."""

PERSISTENT = 40
"""Attempts for a message that has to get through. At 90% loss, 98.5% of the receivers get one of them."""

_TIMEOUT = "gridlet.round"
_CLOSING_TRIPS = 4
"""On a slow link, time is kept for this many round trips to close the step."""


@dataclass
class _Requests:
    """When the requests of one round were last sent."""

    broadcast_ms: float | None = None
    sent_ms: dict[str, float] = field(default_factory=dict)
    repeated: set[str] = field(default_factory=set)


class Negotiator(ABC):
    """A controller that runs `negotiate` from the top at each measurement, and keeps the time-outs and repeats.

    A second measurement in one step (the grid changed) abandons the running script; round numbers go on.
    """

    def __init__(self, setup: Slice) -> None:
        self.step = -1
        self.round = 0
        self.late: dict[str, Message] = {}
        """The newest message of each sender that missed its round in this step. Take them out as you use them."""
        self._timing = setup
        self._timeout = AdaptiveTimeout(setup)
        self._requests: dict[tuple[int, int, type[Message]], _Requests] = {}
        """By step, round and the type of the reply, for this step and the one before."""
        self._now_ms = 0.0
        self._script: Script[None] | None = None
        self._actions: list[Action] = []
        self._missing: set[str] = set()
        self._awaited: tuple[type[Message], int] = (Ack, -1)
        self._replies: dict[str, Any] = {}

    @abstractmethod
    def negotiate(self, measurement: Measurement) -> Script[None]:
        """One step's algorithm."""

    def handle(self, event: Event) -> Iterable[Action]:
        self._now_ms = event.time_ms
        if isinstance(event, Received):
            self._time_reply(event.sender, event.message)
            if not self._completes_round(event.sender, event.message):
                return ()
        elif isinstance(event, Measurement):
            self.round = max(self.round, event.round) if event.step == self.step else event.round
            self.step = event.step
            self._requests = {key: sent for key, sent in self._requests.items() if key[0] >= self.step - 1}
            self.late.clear()
            self._missing.clear()
            self._script = self.negotiate(event)
        elif isinstance(event, Timer) and event.name == _TIMEOUT:
            self._timeout.expired()
        else:
            return ()
        if self._script is not None:
            try:
                next(self._script)
            except StopIteration:
                self._script = None
                self.emit(SetTimer(_TIMEOUT, None))
        actions, self._actions = self._actions, []
        return actions

    def emit(self, action: Action) -> None:
        self._actions.append(action)

    def next_round(self) -> int:
        self.round += 1
        return self.round

    @property
    def out_of_time(self) -> bool:
        """Whether the negotiation must stop, to leave time for closing the step before its deadline."""
        timing, timeout_ms = self._timing, self._timeout.measured_ms
        closing_ms = max(PERSISTENT * timing.round_timeout_ms, _CLOSING_TRIPS * timeout_ms)
        return self._left_ms < timeout_ms + min(closing_ms, timing.deadline_ms / 4)

    def ask(self, requests: Mapping[str, Message], reply: type[M], *, attempts: int = 1) -> Script[dict[str, M]]:
        """Sends each party its request and returns the replies that carry the same step and round, in that order.

        The missing are asked again up to `attempts` times in all; under `on_missing: wait`, until time runs out.
        """
        return (yield from self._collect(requests, reply, attempts, None, closing=False))

    def ask_all(
        self, request: Message, parties: Collection[str], reply: type[M], *, attempts: int = 1
    ) -> Script[dict[str, M]]:
        """Like `ask`, with one broadcast."""
        return (yield from self._collect(dict.fromkeys(parties, request), reply, attempts, request, closing=False))

    def close(self, notices: Mapping[str, Message]) -> Script[list[str]]:
        """Repeats each notice until it is acknowledged, and returns the parties that never did."""
        acks = yield from self._collect(notices, Ack, PERSISTENT, None, closing=True)
        return [name for name in notices if name not in acks]

    @property
    def _left_ms(self) -> float:
        return time_left_ms(self._timing, self.step, self._now_ms)

    def _collect(
        self,
        requests: Mapping[str, Message],
        reply: type[M],
        attempts: int,
        broadcast: Message | None,
        *,
        closing: bool,
    ) -> Script[dict[str, M]]:
        if not requests:
            return {}
        patient = self._timing.on_missing == "wait" and not closing
        self._awaited = (reply, next(iter(requests.values())).round)
        self._missing = set(requests)
        self._replies = {}
        sent = self._requests.setdefault((self.step, self._awaited[1], reply), _Requests())
        while True:
            if broadcast is not None:
                self.emit(Broadcast(broadcast))
                sent.broadcast_ms, broadcast = self._now_ms, None
            else:
                for name in filter(self._missing.__contains__, requests):
                    self.emit(Send(name, requests[name]))
                    if name in sent.sent_ms or sent.broadcast_ms is not None:
                        sent.repeated.add(name)
                    sent.sent_ms[name] = self._now_ms
            yield from self._wait()
            attempts -= 1
            late = self._left_ms < self._timeout.measured_ms if closing else self.out_of_time
            if not self._missing or late or (attempts <= 0 and not patient):
                break
        self._missing = set()
        return {name: self._replies[name] for name in requests if name in self._replies}

    def _wait(self) -> Script[None]:
        """Waits for the missing replies, and for longer if replies to earlier requests show that the link is slower."""
        began_ms, left_ms = self._now_ms, self._left_ms
        # The last wait is cut short, so that the script still ends before the deadline.
        wait_ms = min(self._timeout.wait_ms(left_ms), left_ms / 2)
        while True:
            self.emit(SetTimer(_TIMEOUT, wait_ms))
            yield
            wait_ms = began_ms + min(self._timeout.measured_ms, left_ms / 2) - self._now_ms
            if not self._missing or wait_ms < 1:
                return

    def _time_reply(self, sender: str, message: Message) -> None:
        sent = self._requests.get((message.step, message.round, type(message)))
        if sent is not None and (sent_ms := sent.sent_ms.get(sender, sent.broadcast_ms)) is not None:
            self._timeout.measure(sender, self._now_ms - sent_ms, sender in sent.repeated)

    def _completes_round(self, sender: str, message: Message) -> bool:
        if message.step != self.step:
            return False
        reply, round_ = self._awaited
        if message.round == round_ and type(message) is reply:
            if sender in self._missing:
                self._missing.remove(sender)
                self._replies[sender] = message
                return not self._missing
            if sender in self._replies:
                return False
        if type(message) is not Ack and (sender not in self.late or self.late[sender].round < message.round):
            self.late[sender] = message
        return False
