"""ADMM's state at the coordinator: every microgrid's last offer, and a multiplier for each directed pair."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...protocol.trading import CostedOffer, Offer


class Residuals(NamedTuple):
    """The primal and dual residuals in kW, as 2-norms over all pairs and steps."""

    primal: float
    dual: float

    @property
    def quality(self) -> float:
        """The paper's ε, equation (26)."""
        return float(np.hypot(self.primal, self.dual))


class AdmmState:
    """The offers and multipliers. `[m, n]` is m's side of its trade with n: `buy_kw[m, n] = sell_kw[n, m]`."""

    def __init__(self, microgrids: int, horizon: int) -> None:
        self.buy_kw = np.zeros((microgrids, microgrids, horizon))
        self.sell_kw = np.zeros_like(self.buy_kw)
        self.multiplier = np.zeros_like(self.buy_kw)
        self.exchange_kw = np.zeros((microgrids, horizon))
        self.cost = np.zeros(microgrids)
        self.offer_round = [0] * microgrids
        self.rounds = 0
        self._mismatch_kw = np.zeros_like(self.buy_kw)

    def peers(self, m: int) -> NDArray[np.bool_]:
        others: NDArray[np.bool_] = np.arange(len(self.cost)) != m
        return others

    def view(self, m: int, trading: NDArray[np.bool_]) -> dict[str, Any]:
        """The fields of m's turn: only the trades and multipliers that name it."""
        peers = self.peers(m)
        return {
            "partners": (trading[peers] & trading[m]).astype(float),
            "offered_kw": self.sell_kw[peers, m],
            "wanted_kw": self.buy_kw[peers, m],
            "buy_multiplier": self.multiplier[m, peers],
            "sell_multiplier": self.multiplier[peers, m],
        }

    def enter(self, m: int, offer: Offer) -> None:
        peers = self.peers(m)
        self.buy_kw[m, peers], self.sell_kw[m, peers] = offer.buy_kw, offer.sell_kw
        self.exchange_kw[m], self.offer_round[m] = offer.exchange_kw, offer.round
        if isinstance(offer, CostedOffer):
            self.cost[m] = offer.cost

    def remove(self, m: int) -> None:
        """Sets a microgrid's trades to zero, and those of the others with it."""
        for side in (self.buy_kw, self.sell_kw):
            side[m] = side[:, m] = 0
        self.exchange_kw[m], self.offer_round[m] = 0, 0

    def mean_multiplier(self) -> Array:
        """For each step, weighted by the pairs' trades."""
        weights = self.buy_kw + self.sell_kw.transpose(1, 0, 2) + 1e-12 * (1 - np.eye(len(self.cost)))[..., None]
        mean: Array = (self.multiplier * weights).sum(axis=(0, 1)) / np.maximum(weights.sum(axis=(0, 1)), 1e-300)
        return mean

    def update(self, step_size: Array | float) -> Residuals:
        """Lines 6 to 12 of Algorithm 2. `step_size` is ρ, or a share of it for each pair."""
        before, self._mismatch_kw = self._mismatch_kw, self.buy_kw - self.sell_kw.transpose(1, 0, 2)
        self.rounds += 1
        self.multiplier += step_size * self._mismatch_kw
        return Residuals(float(np.linalg.norm(self._mismatch_kw)), float(np.linalg.norm(self._mismatch_kw - before)))
