"""The coordinator's side of the ADMM iteration: (23), (24), the residuals and the choice of ρ."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..models.interconnected_terms import Terms
from ..models.record import Array
from .interconnected_network import Exchanges

_ADAPT_EVERY = 10


@dataclass(frozen=True)
class Offer:
    """p̂, λ and ρ of one round. Arrays have a row a microgrid and a column a step."""

    target_kw: Array
    price_per_kwh: Array
    rho: float


class Iteration:
    """Starts each step from the last one's offer, moved on in time."""

    def __init__(self, microgrids: int, terms: Terms, rho: float | None, *, hold: bool) -> None:
        self._terms, self._hold = terms, hold
        self._adaptive = rho is None
        self._first_rho = rho or terms.base_price / terms.base_kw / 4
        self.offer = Offer(np.zeros((microgrids, 1)), np.zeros((microgrids, 1)), self._first_rho)

    def begin(self, steps_later: int, horizon: int) -> None:
        offer = self.offer
        columns = np.minimum(np.arange(horizon) + steps_later, offer.target_kw.shape[1] - 1)
        self.offer = Offer(offer.target_kw[:, columns], offer.price_per_kwh[:, columns], self._first_rho)
        self._proposed_kw = self.offer.target_kw.copy()
        self._marginal = self.offer.price_per_kwh.copy()
        self._rounds = 0

    def update(
        self, answers: Mapping[int, tuple[Array, Offer]], trading: Collection[int], exchanges: Exchanges
    ) -> tuple[float, float] | None:
        """Takes proposals, each with the offer that it answers, and makes the next offer.

        Returns the primal and dual residuals in per unit, or None if the network's problem could not be solved.
        """
        offer, rows = self.offer, sorted(trading)
        # A silent microgrid's multiplier takes no step, unless its last proposal is held in its place.
        wish_kw = (self._proposed_kw if self._hold else offer.target_kw) + offer.price_per_kwh / offer.rho
        for row, (exchange_kw, asked) in answers.items():
            self._proposed_kw[row] = exchange_kw
            self._marginal[row] = asked.price_per_kwh[row] + asked.rho * (exchange_kw - asked.target_kw[row])
            wish_kw[row] = exchange_kw + asked.price_per_kwh[row] / offer.rho
        target_kw = exchanges.nearest(wish_kw, offer.rho)
        if target_kw is None:
            return None
        price = offer.price_per_kwh.copy()
        price[rows] = offer.rho * (wish_kw - target_kw)[rows]
        # `_marginal` is the price at which a proposal is its microgrid's best, so both residuals hold for old ones too.
        primal = float(np.abs(self._proposed_kw - target_kw)[rows].max(initial=0.0)) / self._terms.base_kw
        dual = float(np.abs(self._marginal - price)[rows].max(initial=0.0)) / self._terms.base_price
        self.offer = Offer(target_kw, price, self._next_rho(primal, dual))
        return primal, dual

    def _next_rho(self, primal: float, dual: float) -> float:
        self._rounds += 1
        rho = self.offer.rho
        if not self._adaptive or self._rounds % _ADAPT_EVERY:
            return rho
        if primal > 10 * 4 * dual:
            return min(rho * 4, self._first_rho * 4**6)
        if 4 * dual > 10 * primal:
            return max(rho / 4, self._first_rho / 4**6)
        return rho
