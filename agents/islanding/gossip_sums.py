"""`method: gossip`: exact sums over all households that can reach each other, by messages between neighbours.

A household starts a *wave* by greeting its neighbours. Each passes on the best wave that it has heard of, so that the
latest one, and among those the one of the least name, spreads to all. Whoever brought a household that wave is its
parent, which makes a spanning tree (the echo algorithm with extinction). In each round the shares are added up towards
the root, and the total is handed back. Whenever a link of the tree fails, or a household returns, a new wave starts.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias

from gridlet import Action, Received, Slice, Timer
from gridlet.protocol.islanding import Hello, PeerMessage, Receipt, Share, Total

from .gossip_links import Links
from .gossip_planner import Sums

Algorithm: TypeAlias = Generator[Sums, Sums, None]
"""Yields the household's share in each round, and is sent the sum of all shares."""


class SumTree:
    """One household's part in the tree. It starts `algorithm` afresh in each wave."""

    def __init__(self, setup: Slice, algorithm: Callable[[], Algorithm], emit: Callable[[Action], None]) -> None:
        self.links = Links(setup, emit)
        self.step = -1
        self.round = 0
        self.parent: str | None = None
        self._setup, self._new_algorithm = setup, algorithm
        self._wave: tuple[int, str] | None = None
        """Its first round, and its root."""
        self._algorithm: Algorithm | None = None
        self._awaited: set[str] = set()
        self._children: set[str] = set()
        self._shares: dict[str, Sums] = {}

    def begin_step(self, step: int) -> None:
        self.step, self.round, self._wave, self._algorithm = step, 0, None, None
        self.links.begin_step()

    def start_wave(self, after_round: int = 0) -> None:
        self._join((max(self.round, after_round) + 1, self._setup.name), None)

    def handle(self, event: Received | Timer) -> None:
        if isinstance(event, Timer):
            if self.links.expire(event.name, self._algorithm is not None and event.name in self._awaited):
                self._lose(event.name)
        elif (message := event.message).step == self.step and event.sender in self._setup.neighbours:
            if isinstance(message, Receipt):
                if self.links.confirm(event.sender, message):
                    self.start_wave()
            elif isinstance(message, PeerMessage) and self.links.receive(event.sender, message):
                self._hear(event.sender, message)

    def _hear(self, sender: str, message: PeerMessage) -> None:
        wave = message.first_round, message.root
        if self._wave is None or (-wave[0], wave[1]) < (-self._wave[0], self._wave[1]):
            if isinstance(message, Hello):
                self._join(wave, sender)
        elif wave == self._wave and message.round == self.round and sender in self._awaited and self._algorithm:
            if sender != self.parent:
                # A neighbour that answers a greeting with a greeting has another parent.
                if isinstance(message, Share):
                    self._children.add(sender)
                    self._shares[sender] = Sums.of(message)
                self._awaited.remove(sender)
                self._add_up()
            elif isinstance(message, Total):
                self._finish_round(Sums.of(message))
                self._add_up()

    def _lose(self, name: str) -> None:
        if self._algorithm is None:
            return
        if name == self.parent or name in self._children:
            self.start_wave()
        elif name in self._awaited:
            self._awaited.remove(name)
            self._add_up()

    def _join(self, wave: tuple[int, str], parent: str | None) -> None:
        self._wave, self.parent, self.round = wave, parent, wave[0]
        others = [name for name in self._setup.neighbours if name != parent]
        self._awaited, self._children = set(others) - self.links.lost, set()
        for name in others:
            self._send(name, Hello)
        self._algorithm = self._new_algorithm()
        self._shares = {self._setup.name: next(self._algorithm)}
        self._add_up()

    def _add_up(self) -> None:
        """Passes the sum on once every child's share is in. At the root that ends the round."""
        while self._algorithm is not None and not self._awaited:
            # In a fixed order, so that rounding does not depend on who answered first.
            total = Sums.added([self._shares[name] for name in sorted(self._shares)])
            if self.parent is None:
                self._finish_round(total)
            else:
                self._send(self.parent, Share, **total._asdict())
                self._awaited = {self.parent}

    def _finish_round(self, total: Sums) -> None:
        assert self._algorithm is not None
        for name in sorted(self._children):
            self._send(name, Total, **total._asdict())
        try:
            self._shares = {self._setup.name: self._algorithm.send(total)}
        except StopIteration:
            self._algorithm = None
        else:
            self.round += 1
            self._awaited = set(self._children)

    def _send(self, to: str, kind: type[PeerMessage], **fields: object) -> None:
        assert self._wave is not None
        self.links.send(
            to, kind, step=self.step, round=self.round, first_round=self._wave[0], root=self._wave[1], **fields
        )
