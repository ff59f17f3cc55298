"""A message's way through the hub: the contract, then the link's faults, then the journal."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import NamedTuple

from ...protocol.codec import MalformedError, split_message
from ...protocol.contract import BreachError
from ...scenarios.base import Scenario
from ...schemes.own_method import scheme_of
from ..store.journal import Journal
from ..wire.frames import ReceivedEvent, SendAction
from .event_queue import Envelope, EventQueue
from .links import Links

_MOST_ROUNDS = 10**9


class Breach(NamedTuple):
    """A message that the contract does not permit, and the reason."""

    action: SendAction
    kind: str
    reason: str


class Router:
    """Checks each message against the contract and the graph, queues it for its receivers, and journals its fate."""

    def __init__(
        self, scenario: Scenario, roles: Mapping[str, str], queue: EventQueue, journal: Journal, *, decoded: bool
    ) -> None:
        scheme = scheme_of(scenario)
        self._contract = scheme.contract(scenario)
        self.links = Links(scenario.seed, self._contract.own_channels)
        self.sent_bytes = 0
        """Since the hub last set it to 0, counted for each receiver."""
        self._roles = roles
        self._graph = scheme.stated_graph(scenario)
        self._sizes_at = lru_cache(8)(partial(scheme.sizes, scenario))
        self._queue = queue
        self._journal = journal
        self._latency_ms = scenario.network.latency_ms
        self._decoded = decoded
        self._permitted: set[tuple[str, str, str | None]] = set()
        self._audiences: dict[tuple[str, str], list[str]] = {}

    def check(self, sender: str, action: SendAction, step: int) -> Envelope | Breach:
        """Checks a message and records nothing, so the order in which processes answer does not matter."""
        to, body = action.to, action.body
        kind = "?"
        try:
            kind, fields = split_message(body)
            if type(stamp := fields.get("step")) is not int or not 0 <= stamp <= step:
                raise BreachError(f"it carries step {stamp!r:.20}, but the run is in step {step}")
            message = self._contract.check(kind, fields, self._sizes_at)
            if (round_ := message.round) > _MOST_ROUNDS:
                raise BreachError(f"it carries round {round_}")
            if (kind, sender, to) not in self._permitted:
                self._check_route(kind, sender, to)
                self._permitted.add((kind, sender, to))
        except (BreachError, MalformedError) as breach:
            return Breach(action, kind, str(breach))
        event = ReceivedEvent(sender, body, message if self._decoded else None)
        return Envelope(sender, to, kind, stamp, round_, len(body), event, self._latency_ms)

    def refuse(self, sender: str, breach: Breach, at: tuple[float, int, int]) -> None:
        """Journals a refused message. `at` is the time, step and round."""
        to, body = breach.action.to or "*", breach.action.body
        row = (*at, sender, to, breach.kind, "refused", breach.reason, None, len(body), self._journal.payload(body))
        self._journal.messages.append(row)

    def _check_route(self, kind: str, sender: str, to: str | None) -> None:
        role = self._roles[sender]
        if to is None:
            if not any(route.message.kind == kind and route.sender == role for route in self._contract.routes):
                raise BreachError(f"the contract lets no {role} send {kind}")
        elif to not in self._roles:
            raise BreachError(f"there is no controller named {to}")
        elif not self._contract.permits(kind, role, self._roles[to]):
            raise BreachError(f"the contract lets no {role} send {kind} to a {self._roles[to]}")
        elif self._graph is not None and not self._graph.joins(sender, to):
            raise BreachError(f"network.graph has no link from {sender} to {to}")

    def send(self, envelope: Envelope, now_ms: float) -> None:
        envelope.payload = self._journal.payload(envelope.event.body)
        receivers = self._audience(envelope) if envelope.to is None else (envelope.to,)
        self.sent_bytes += envelope.size * len(receivers)
        if not self.links.faults:
            due = self._queue.at(now_ms + envelope.delay_ms)
            for receiver in receivers:
                due.setdefault(receiver, []).append(envelope)
            return
        for receiver in receivers:
            copies = self.links.carry(envelope, receiver, now_ms)
            if isinstance(copies, str):
                self.drop(envelope, receiver, now_ms, copies)
            else:
                for copy in copies:
                    self._queue.add(now_ms + copy.delay_ms, receiver, copy)

    def _audience(self, envelope: Envelope) -> list[str]:
        sender, kind = envelope.sender, envelope.kind
        if (sender, kind) not in self._audiences:
            role, graph = self._roles[sender], self._graph
            self._audiences[sender, kind] = [
                name
                for name, other in self._roles.items()
                if name != sender
                and self._contract.permits(kind, role, other)
                and (not graph or graph.joins(sender, name))
            ]
        return self._audiences[sender, kind]

    def arrive(self, sent: Envelope, to: str, now_ms: float) -> None:
        fate, note, delay = "dropped" if sent.corrupt else "delivered", sent.note, sent.delay_ms
        row = (now_ms, sent.step, sent.round, sent.sender, to, sent.kind, fate, note, delay, sent.size, sent.payload)
        self._journal.messages.append(row)

    def drop(self, sent: Envelope, to: str, now_ms: float, reason: str) -> None:
        where = (now_ms, sent.step, sent.round, sent.sender, to)
        self._journal.messages.append((*where, sent.kind, "dropped", reason, None, sent.size, sent.payload))
