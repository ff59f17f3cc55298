"""The second phase of the certified method: sharing ADMM on Σ (z̄ − ζ)², with z̄ ≤ 0 in the islanded steps.

ρ = 2/I matches the objective's curvature and settles most of a plan in a few rounds, but no single ρ suits the rest.
Gains that come through the batteries' losses need a far smaller one, and a tight window a larger one. So a plan with
no predecessor sweeps ρ up from a small value, a few times or until a sweep gains nothing, and every plan raises ρ
for as long as the households lag behind the coordinator.
"""

from functools import partial
from math import inf

import numpy as np

from ...base.record import Array
from ...models.horizon import shifted
from ...models.islanding.objective import covered_steps, flattened, unevenness
from ...protocol.negotiation import Script
from .plans import JointPlan
from .rounds import IslandingCoordinator
from .sharing_admm import SharingAdmm

# `rho_scaled` is ρ in units of 2/I.
_LARGEST_RHO_SCALED = 1e3
_GROWTH = 1.4
_POLISHING_ROUNDS = 20
_SWEEPS, _SWEEPS_WITH_WINDOW = (2, 5e-4), (5, 3e-4)
"""The largest number of sweeps, and the scaled ρ at which each starts."""
_SWEEPING_ROUNDS = 70
"""No sweep begins after this many rounds."""


class Flattening:
    """Flattens the mean demand. It keeps the multiplier from one plan to start the next."""

    def __init__(self, coordinator: IslandingCoordinator) -> None:
        self._coordinator = coordinator
        self._setup = setup = coordinator.setup
        self._unit_rho = 2 / len(setup.households)
        self._fixed = setup.rho and setup.rho / self._unit_rho
        self._tolerance = setup.tolerance or 1e-3
        self._price: Array | None = None
        """λ̄ in units of 2/I, from the last plan that converged."""
        self._price_step = 0

    def run(self, islanded: range, witness: JointPlan) -> Script[tuple[JointPlan, bool]]:
        """Returns the best plans found that cover the islanded steps, as `witness` does, and whether they converged."""
        coordinator, setup = self._coordinator, self._setup
        horizon, last_round = len(witness.mean_kw), coordinator.round + _SWEEPING_ROUNDS
        sweeping = self._price is None and not self._fixed
        sweeps, smallest_rho_scaled = _SWEEPS_WITH_WINDOW if islanded else _SWEEPS
        earlier = np.zeros(1) if self._price is None else self._price
        price = shifted(earlier, coordinator.step - self._price_step, horizon)
        self._price, self._price_step = None, coordinator.step
        before = inf
        for _ in range(sweeps if sweeping else 1):
            start = smallest_rho_scaled if sweeping else 1.0
            joint, price, converged = yield from self._settle(islanded, price, start, polish=not sweeping)
            if not converged:
                return (joint if joint and self._price is None else witness), self._price is not None
            witness, self._price = joint or witness, price
            objective = unevenness(witness.mean_kw, islanded, setup.target_kw)
            gained = abs(before - objective) > self._tolerance * (objective + 0.1 * setup.scale_kw**2)
            if not gained or coordinator.round >= last_round:
                break
            before = objective
        if sweeping and not self._is_clean(witness, islanded):
            joint, _, converged = yield from self._settle(islanded, price, 1.0, polish=True)
            witness = joint if joint and converged else witness
        return witness, True

    def _is_clean(self, joint: JointPlan, islanded: range) -> bool:
        """Whether almost no demand is left uncovered. The batteries would supply it, and might run out early."""
        return bool(np.maximum(joint.mean_kw[islanded.start : islanded.stop], 0).sum() <= self._setup.slack_kw / 4)

    def _settle(
        self, islanded: range, price: Array, rho_scaled: float, *, polish: bool
    ) -> Script[tuple[JointPlan | None, Array, bool]]:
        """ADMM to small residuals. Returns the last plans that covered the window, λ̄, and whether it converged."""
        coordinator, setup = self._coordinator, self._setup
        tolerance_kw = self._tolerance * setup.scale_kw
        admm = SharingAdmm(coordinator, price, self._fixed or rho_scaled)
        joint, polishing = None, 0
        while not coordinator.exhausted:
            update = partial(self._update_average, islanded, admm.rho_scaled)
            primal_kw, change_kw = yield from admm.iterate(update, admm.rho_scaled * self._unit_rho)
            dual_kw = admm.rho_scaled * change_kw
            coordinator.record(primal_kw, dual_kw, unevenness(admm.mean_kw, islanded, setup.target_kw))
            if admm.rho_scaled < 1 and not self._fixed:
                admm.rho_scaled = min(_GROWTH * admm.rho_scaled, 1.0)
                continue
            if covered_steps(admm.mean_kw, islanded, setup.slack_kw) == len(islanded):
                joint = coordinator.households.joint()
                if primal_kw <= tolerance_kw and dual_kw <= 4 * tolerance_kw and coordinator.fresh:
                    polishing += 1
                    if not polish or self._is_clean(joint, islanded) or polishing > _POLISHING_ROUNDS:
                        return joint, admm.multiplier, True
            admm.rho_scaled = self._fixed or _balanced(admm.rho_scaled, primal_kw, dual_kw)
        return joint, admm.multiplier, polishing > 0

    def _update_average(self, islanded: range, rho_scaled: float, prox_point_kw: Array) -> Array:
        """ā: the minimiser of Σ (ā − ζ)² + ρI/2·‖z̄ + λ̄/ρ − ā‖² that is just below zero in the islanded steps."""
        average_kw = flattened(prox_point_kw, islanded, self._setup.target_kw, keep=rho_scaled / (rho_scaled + 1))
        off_grid = slice(islanded.start, islanded.stop)
        average_kw[off_grid] = np.minimum(average_kw[off_grid], -self._setup.slack_kw)
        return average_kw


def _balanced(rho_scaled: float, primal_kw: float, dual_kw: float) -> float:
    if primal_kw > dual_kw:
        return min(rho_scaled * _GROWTH, _LARGEST_RHO_SCALED)
    return max(rho_scaled / _GROWTH, 1.0) if dual_kw > 10 * primal_kw else rho_scaled
