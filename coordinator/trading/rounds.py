"""The rounds of one negotiation over a faulty network: repeats, late offers, and microgrids that fall silent."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.record import Array
from ...protocol.failure_detector import FailureDetector
from ...protocol.messages import Ack, Message
from ...protocol.negotiation import Script
from ...protocol.trading import VARIANTS, MarketSlice, Offer, RollCall, Turn
from .admm import AdmmState
from .caller import ATTEMPTS, Caller

_PATIENCE = 4
"""After this many rounds without an offer, a microgrid's last one stops standing in for it."""
_REVIEW_ROUNDS, _CLOSING_TURNS, _SEARCH_TURNS = 3, 9, 20


class Rounds:
    """Gives each microgrid its turn. `terms` are the prices of a `Turn`, and `connected` marks the closed tie lines."""

    def __init__(self, negotiator: Caller, setup: MarketSlice, terms: Mapping[str, Any], connected: Any) -> None:
        self._negotiator, self._setup, self._terms, self._connected = negotiator, setup, terms, np.array(connected)
        self._names = list(setup.limits_kw)
        self._detector = FailureDetector(_PATIENCE)
        self.fresh = np.ones(len(self._names), dtype=bool)
        """Marks the microgrids that answered in the last round."""
        self.given_up = ~self.fresh
        self._may_call_roll = not setup.fixed_timeout
        self._shortest_ms = np.inf
        """Of the rounds so far."""

    @property
    def out_of_time(self) -> bool:
        """Whether the time that is left is needed to review the result and to close the step."""
        turns = _CLOSING_TURNS + _SEARCH_TURNS * VARIANTS[self._setup.method].searches
        review_ms = self._shortest_ms * (_REVIEW_ROUNDS + turns / len(self._names))
        return self._negotiator.out_of_time or (self._negotiator.left_ms < review_ms and not self._setup.as_published)

    def take_turns(self, admm: AdmmState, rho: float, relaxed: bool) -> Script[None]:
        """Lines 3 to 5 of Algorithm 2: each microgrid sees the offers of those before it in this round."""
        negotiator = self._negotiator
        round_, left_ms = negotiator.next_round(), negotiator.left_ms
        for m, name in enumerate(self._names):
            if m and negotiator.out_of_time and not self._setup.as_published:
                self.fresh[m:] = False
                return
            view = admm.view(m, self._connected & ~(self.given_up & admm.peers(m)))
            turn = Turn(step=negotiator.step, round=round_, rho=rho, relaxed=relaxed, **self._terms, **view)
            offer = yield from self._ask(name, turn, 1 if self.given_up[m] else ATTEMPTS)
            if isinstance(offer, Offer) and offer.round > max(admm.offer_round[m], round_ - admm.rounds - 1):
                admm.enter(m, offer)
                self._detector.heard(name)
            else:
                self._detector.missed(name)
                if self._detector.silence(name) == _PATIENCE:
                    admm.remove(m)
            self.fresh[m], self.given_up[m] = not self._detector.silence(name), self._detector.suspects(name)
        self._shortest_ms = min(self._shortest_ms, left_ms - negotiator.left_ms)

    def _ask(self, name: str, turn: Turn, attempts: int) -> Script[Message | None]:
        """The first turn that gets no answer is followed by a roll call, which tells slow links from dead ones."""
        negotiator, offer_type = self._negotiator, VARIANTS[self._setup.method].offer
        replies = yield from negotiator.ask({name: turn}, offer_type, attempts=attempts)
        if not replies and self._may_call_roll and not negotiator.out_of_time:
            self._may_call_roll = False
            call = RollCall(step=turn.step, round=turn.round)
            present = yield from negotiator.insist(dict.fromkeys(self._names, call), Ack)
            late = negotiator.late.get(name)
            if name in present and not (isinstance(late, Offer) and late.round == turn.round):
                replies = yield from negotiator.ask({name: turn}, offer_type, attempts=attempts)
        return replies.get(name) or negotiator.late.pop(name, None)

    @property
    def multiplier_step(self) -> Array | float:
        """The share of ρ for each pair. Against a stand-in the mismatch cannot shrink, so a full step would wind up."""
        return np.add.outer(1.0 * self.fresh, self.fresh)[..., None] / 2 if self._setup.on_missing == "scaled" else 1.0
