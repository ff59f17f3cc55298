"""The coordinator's side of the ADMM iteration: (23), (24), the residuals and the choice of ρ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.record import Array
from ...models.horizon import shifted
from ...models.solvers.anderson import Anderson
from ...protocol.interconnected import NetworkSlice, Target
from .projection import FeasibleExchanges

_ADAPT_EVERY = 15
_MOST_ADAPTATIONS = 20
"""In one step. ADMM is only sure to converge once ρ stays put."""
_RHO_FACTOR = 4.0
_RHO_RANGE = _RHO_FACTOR**5
_EAGER_RANGE = _RHO_FACTOR**8
_EAGER_EVERY = 4
_MOST_RAISES = 12
"""In one node. After them ρ can only fall, so it comes to rest, and never at a value that is far too high."""
_STALL = 0.05
"""The primal residuals have stalled if a round moves them by less than this share of the largest."""
_REACH = 0.15
"""A guess at how far an exchange may still move, in per unit."""


@dataclass(frozen=True)
class Iterate:
    """p̂, λ and ρ of one round. Arrays have a row a microgrid and a column a step."""

    target_kw: Array
    price_per_kwh: Array
    rho: float

    def target(self, row: int, step: int, round_: int) -> Target:
        target_kw, price = self.target_kw[row], self.price_per_kwh[row]
        return Target(step=step, round=round_, target_kw=target_kw, price_per_kwh=price, rho=self.rho)


class AdmmUpdate:
    """The coordinator's half of an ADMM round. Each step starts from the last step's result, shifted in time.

    An `eager` one adapts ρ within a few rounds. Fixing on/off decisions often leaves no balance without a penalty, and
    the multipliers then have a long way to go.
    """

    def __init__(self, setup: NetworkSlice, *, eager: bool = False) -> None:
        self._setup, self._eager = setup, eager
        self._first_rho = setup.rho or setup.terms.base_price / setup.terms.base_kw / 4
        self._anderson = Anderson(strides=not setup.as_published)
        self._exchanges: FeasibleExchanges | None = None
        nothing = np.zeros((len(setup.microgrids), 1))
        self.iterate = Iterate(nothing, nothing, self._first_rho)
        """What to send next."""
        self.result = self.iterate
        """The outcome of (23) and (24), which the residuals describe."""

    def begin(self, steps: int, horizon: int) -> None:
        target_kw, price = (shifted(old, steps, horizon) for old in (self.result.target_kw, self.result.price_per_kwh))
        self.restart(Iterate(target_kw, price, self._first_rho))

    def restart(self, start: Iterate) -> None:
        """Begins a negotiation from the targets and multipliers of `start`."""
        self.iterate = self.result = Iterate(start.target_kw, start.price_per_kwh, self._first_rho)
        self._proposed_kw = self.iterate.target_kw.copy()
        self._marginal = self.iterate.price_per_kwh.copy()
        """The price at which each last proposal is its microgrid's best, which gives old ones a residual too."""
        self._rounds = self._adaptations = self._adapted_round = 0
        self._residual_kw = np.zeros_like(self._proposed_kw)
        self.stalled = False
        """Whether the proposals miss their targets just as they did in the round before."""
        self._anderson.forget()

    def update(
        self, answers: Mapping[int, tuple[Array, Iterate]], exchanges: FeasibleExchanges
    ) -> tuple[float, float] | None:
        """Takes proposals by row, each with the iterate that it answers, and computes the next iterate.

        Returns the primal and dual residuals in per unit, or None if the network's problem could not be solved.
        """
        iterate, rows, terms = self.iterate, exchanges.trading, self._setup.terms
        # A silent microgrid's multiplier takes no step, unless its last proposal is held in its place.
        stand_in_kw = self._proposed_kw if self._setup.on_missing == "hold" else iterate.target_kw
        prox_point_kw = stand_in_kw + iterate.price_per_kwh / iterate.rho
        for row, (exchange_kw, asked) in answers.items():
            self._proposed_kw[row] = exchange_kw
            self._marginal[row] = asked.price_per_kwh[row] + asked.rho * (exchange_kw - asked.target_kw[row])
            prox_point_kw[row] = exchange_kw + asked.price_per_kwh[row] / iterate.rho
        result = self._settle(prox_point_kw, exchanges)
        if result is None:
            return None
        primal = float(np.abs(self._proposed_kw - result.target_kw)[rows].max(initial=0.0)) / terms.base_kw
        dual = float(np.abs(self._marginal - result.price_per_kwh)[rows].max(initial=0.0)) / terms.base_price

        residual_kw = np.zeros_like(self._residual_kw)
        residual_kw[rows] = (self._proposed_kw - result.target_kw)[rows]
        self.stalled = bool(np.abs(residual_kw - self._residual_kw).max() < _STALL * primal * terms.base_kw)
        self._residual_kw = residual_kw

        self._rounds += 1
        rho = self._eager_rho(primal, dual) if self._eager else self._next_rho(primal, dual)
        complete = len(answers) == len(rows) and all(asked is iterate for _, asked in answers.values())
        ahead = None
        if self._setup.accelerate and complete and exchanges is self._exchanges and rho == iterate.rho:
            prox_point_kw[rows] = self._anderson.next_point(
                (iterate.target_kw + iterate.price_per_kwh / rho)[rows], prox_point_kw[rows]
            )
            ahead = self._settle(prox_point_kw, exchanges)
        else:
            self._anderson.forget()
        self._exchanges, self.result = exchanges, result
        self.iterate = ahead or Iterate(result.target_kw, result.price_per_kwh, rho)
        return primal, dual

    def lagrangian(self, rows: Sequence[int]) -> tuple[float, float]:
        """What to add to the costs of the last proposals and of the lines for an estimate of the optimum; its error.

        By convexity the optimum is at least those costs + μ·(p − p̂) + (λ − μ)·(p* − p̂), where μ is the price at which
        each proposal p is best. The error is the last term, with the unknown distance to p* taken as `_REACH`.
        """
        terms, result = self._setup.terms, self.result
        hours = terms.weights(result.target_kw.shape[1]) * self._setup.step_hours
        marginal = self._marginal[rows]
        unbalanced = (marginal * (self._proposed_kw - result.target_kw)[rows]).sum(axis=0) @ hours
        error = np.abs(result.price_per_kwh[rows] - marginal).sum(axis=0) @ hours * _REACH * terms.base_kw
        return float(unbalanced), float(error)

    def _settle(self, prox_point_kw: Array, exchanges: FeasibleExchanges) -> Iterate | None:
        """(23) and (24), at the point p + λ/ρ."""
        rho, rows = self.iterate.rho, exchanges.trading
        target_kw = exchanges.nearest(prox_point_kw, rho)
        if target_kw is None:
            return None
        price = self.iterate.price_per_kwh.copy()
        price[rows] = rho * (prox_point_kw - target_kw)[rows]
        return Iterate(target_kw, price, rho)

    def _next_rho(self, primal: float, dual: float) -> float:
        """Adapts ρ to balance the two residuals, unless the user chose ρ."""
        rho = self.iterate.rho
        if self._setup.rho or self._rounds % _ADAPT_EVERY or self._adaptations == _MOST_ADAPTATIONS:
            return rho
        if primal > 20 * dual:
            rho = min(rho * _RHO_FACTOR, self._first_rho * _RHO_RANGE)
        elif dual > 2 * primal:
            rho = max(rho / _RHO_FACTOR, self._first_rho / _RHO_RANGE)
        self._adaptations += rho != self.iterate.rho
        return rho

    def _eager_rho(self, primal: float, dual: float) -> float:
        """Raises ρ at once in a stall, and otherwise balances the residuals every few rounds."""
        rho, due = self.iterate.rho, self._rounds - self._adapted_round >= _EAGER_EVERY
        if self._setup.rho:
            return rho
        if self._adaptations < _MOST_RAISES and ((self.stalled and primal > 1e-6) or (due and primal > 10 * dual)):
            rho = min(rho * _RHO_FACTOR, self._first_rho * _EAGER_RANGE)
        elif dual > 5 * primal and (due or (rho > 16 * self._first_rho and dual > 1e3 * primal)):
            rho = max(rho / _RHO_FACTOR, self._first_rho / _RHO_RANGE)
        if rho != self.iterate.rho:
            self._adaptations, self._adapted_round = self._adaptations + (rho > self.iterate.rho), self._rounds
        return rho
