"""The second phase of the certified method: sharing ADMM on Σ (z̄ − ζ)², with z̄ ≤ 0 in the islanded steps.

ρ = 2/I matches the objective's curvature and settles most of a plan in a few rounds, but no single ρ suits the rest.
Gains that come through the batteries' losses need a far smaller one, and a tight window a larger one. So a plan with
no predecessor sweeps ρ up from a small value, a few times or until a sweep gains nothing, and every plan raises ρ
for as long as the households lag behind the coordinator.
"""

from math import inf

import numpy as np

from ...base.record import Array
from ...models.islanding.objective import covered_steps, flattened, unevenness
from ...protocol.negotiation import Script
from .plans import Offer
from .rounds import IslandingCoordinator, rms, shifted

# A stiffness is ρ in units of 2/I.
_STIFFEST = 1e3
_GROWTH = 1.4
_POLISHING_ROUNDS = 20
_SWEEPS, _SWEEPS_WITH_WINDOW = (2, 5e-4), (5, 3e-4)
"""How many at most, and from which stiffness."""
_SWEEPING_ROUNDS = 70
"""No sweep begins after this many rounds."""


class Flattening:
    def __init__(self, coordinator: IslandingCoordinator) -> None:
        self._coordinator = coordinator
        self._setup = setup = coordinator.setup
        self._unit_rho = 2 / len(setup.households)
        self._fixed = setup.rho and setup.rho / self._unit_rho
        self._tolerance = setup.tolerance or 1e-3
        self._price: Array | None = None
        """λ̄ in units of 2/I, from the last plan that converged."""
        self._price_step = 0

    def run(self, islanded: range, witness: Offer) -> Script[tuple[Offer, bool]]:
        """Returns the best plans found that cover the islanded steps, as `witness` does, and whether they converged."""
        coordinator, setup = self._coordinator, self._setup
        horizon, last_round = len(witness.mean_kw), coordinator.round + _SWEEPING_ROUNDS
        sweeping = self._price is None and not self._fixed
        sweeps, softest = _SWEEPS_WITH_WINDOW if islanded else _SWEEPS
        earlier = np.zeros(1) if self._price is None else self._price
        price = shifted(earlier, coordinator.step - self._price_step, horizon)
        self._price, self._price_step = None, coordinator.step
        before = inf
        for _ in range(sweeps if sweeping else 1):
            start = softest if sweeping else 1.0
            offer, price, converged = yield from self._settle(islanded, price, start, polish=not sweeping)
            if not converged:
                return (offer if offer and self._price is None else witness), self._price is not None
            witness, self._price = offer or witness, price
            objective = unevenness(witness.mean_kw, islanded, setup.target_kw)
            gained = abs(before - objective) > self._tolerance * (objective + 0.1 * setup.scale_kw**2)
            if not gained or coordinator.round >= last_round:
                break
            before = objective
        if sweeping and not self._is_clean(witness, islanded):
            offer, _, converged = yield from self._settle(islanded, price, 1.0, polish=True)
            witness = offer if offer and converged else witness
        return witness, True

    def _is_clean(self, offer: Offer, islanded: range) -> bool:
        """The batteries pay for what a plan leaves uncovered. With no energy to spare, that could cost a step."""
        return bool(np.maximum(offer.mean_kw[islanded.start : islanded.stop], 0).sum() <= self._setup.slack_kw / 4)

    def _settle(
        self, islanded: range, price: Array, stiffness: float, *, polish: bool
    ) -> Script[tuple[Offer | None, Array, bool]]:
        """ADMM to small residuals. Returns the last plans that covered the window, λ̄, and whether it converged."""
        coordinator, setup = self._coordinator, self._setup
        tolerance_kw = self._tolerance * setup.scale_kw
        stiffness = self._fixed or stiffness
        mean_kw, offer, polishing = coordinator.roster.mean_kw, None, 0
        while not coordinator.spent:
            wanted_kw = self._wanted(mean_kw + price / stiffness, islanded, stiffness)
            price = price + stiffness * coordinator.multiplier_step * (mean_kw - wanted_kw)
            pi_kw = mean_kw - wanted_kw + price / stiffness
            mean_kw = yield from coordinator.exchange(pi_kw, stiffness * self._unit_rho)

            next_kw = self._wanted(mean_kw + price / stiffness, islanded, stiffness)
            primal_kw, dual_kw = rms(mean_kw - next_kw), stiffness * rms(next_kw - wanted_kw)
            coordinator.record(primal_kw, dual_kw, unevenness(mean_kw, islanded, setup.target_kw))
            if stiffness < 1 and not self._fixed:
                stiffness = min(_GROWTH * stiffness, 1.0)
                continue
            if covered_steps(mean_kw, islanded, setup.slack_kw) == len(islanded):
                offer = coordinator.roster.offer()
                if primal_kw <= tolerance_kw and dual_kw <= 4 * tolerance_kw and coordinator.fresh:
                    polishing += 1
                    if not polish or self._is_clean(offer, islanded) or polishing > _POLISHING_ROUNDS:
                        return offer, price, True
            stiffness = self._fixed or _balanced(stiffness, primal_kw, dual_kw)
        return offer, price, polishing > 0

    def _wanted(self, nearby_kw: Array, islanded: range, stiffness: float) -> Array:
        """ā: the minimiser of Σ (ā − ζ)² + ρI/2·‖nearby − ā‖² that is just below zero in the islanded steps."""
        wanted_kw = flattened(nearby_kw, islanded, self._setup.target_kw, keep=stiffness / (stiffness + 1))
        off_grid = slice(islanded.start, islanded.stop)
        wanted_kw[off_grid] = np.minimum(wanted_kw[off_grid], -self._setup.slack_kw)
        return wanted_kw


def _balanced(stiffness: float, primal_kw: float, dual_kw: float) -> float:
    if primal_kw > dual_kw:
        return min(stiffness * _GROWTH, _STIFFEST)
    return max(stiffness / _GROWTH, 1.0) if dual_kw > 10 * primal_kw else stiffness
