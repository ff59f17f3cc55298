"""The rounds of one negotiation over a faulty network: repeats, late offers, and microgrids that fall silent."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.record import Array
from ...protocol.failure_detector import FailureDetector
from ...protocol.negotiation import Negotiator, Script
from ...protocol.trading import VARIANTS, MarketSlice, Offer, Turn
from .admm import AdmmState

ATTEMPTS = 3
_PATIENCE = 4
"""After this many rounds without an offer, a microgrid's last one stops standing in for it."""


class Rounds:
    """Gives each microgrid its turn. `terms` are the prices of a `Turn`, and `connected` marks the closed tie lines."""

    def __init__(self, negotiator: Negotiator, setup: MarketSlice, terms: Mapping[str, Any], connected: Any) -> None:
        self._negotiator, self._setup, self._terms, self._connected = negotiator, setup, terms, np.array(connected)
        self._names = list(setup.limits_kw)
        self._detector = FailureDetector(_PATIENCE)
        self.fresh = np.ones(len(self._names), dtype=bool)
        """Marks the microgrids that answered in the last round."""
        self.given_up = ~self.fresh

    def take_turns(self, admm: AdmmState, rho: float, relaxed: bool) -> Script[None]:
        """Lines 3 to 5 of Algorithm 2: each microgrid sees the offers of those before it in this round."""
        negotiator, offer_type = self._negotiator, VARIANTS[self._setup.method].offer
        round_ = negotiator.next_round()
        for m, name in enumerate(self._names):
            view = admm.view(m, self._connected & ~(self.given_up & admm.peers(m)))
            turn = Turn(step=negotiator.step, round=round_, rho=rho, relaxed=relaxed, **self._terms, **view)
            replies = yield from negotiator.ask({name: turn}, offer_type, attempts=1 if self.given_up[m] else ATTEMPTS)
            offer = replies.get(name) or negotiator.late.pop(name, None)
            if isinstance(offer, Offer) and offer.round > max(admm.offer_round[m], round_ - admm.rounds - 1):
                admm.enter(m, offer)
                self._detector.heard(name)
            else:
                self._detector.missed(name)
                if self._detector.silence(name) == _PATIENCE:
                    admm.remove(m)
            self.fresh[m], self.given_up[m] = not self._detector.silence(name), self._detector.suspects(name)

    @property
    def multiplier_step(self) -> Array | float:
        """The share of ρ for each pair. Against a stand-in the mismatch cannot shrink, so a full step would wind up."""
        return np.add.outer(1.0 * self.fresh, self.fresh)[..., None] / 2 if self._setup.on_missing == "scaled" else 1.0
