"""Phase 2 of Braun et al.'s Algorithm 1, with the objective η·g(ā) + ν·h(s) of their section VI-B."""

from functools import partial

import numpy as np

from ...base.record import Array
from ...models.horizon import shifted
from ...models.islanding.objective import covered_steps, flattened, unevenness
from ...protocol.islanding import WeightedSlice
from ...protocol.negotiation import Script
from .rounds import Agreement, IslandingCoordinator
from .sharing_admm import SharingAdmm


class WeightedCoordinator(IslandingCoordinator):
    """Penalises demand in the window, the earlier the more, and reads the length off the households' plans."""

    setup: WeightedSlice

    def __init__(self, setup: WeightedSlice) -> None:
        super().__init__(setup, default_max_rounds=500)
        self._rho = setup.rho or 10.0
        self._tolerance_kw = (setup.tolerance or 1e-3) * setup.scale_kw
        self._multiplier: Array = np.zeros(1)
        """λ̄/ρ."""
        self._last_step = 0

    def plan(self, window: range) -> Script[Agreement]:
        setup, horizon = self.setup, len(self.households.mean_kw)
        admm = SharingAdmm(self, shifted(self._multiplier, self.step - self._last_step, horizon))
        length, settled_round = covered_steps(admm.mean_kw, window, setup.slack_kw), self.round
        converged = False
        while not (converged or self.exhausted):
            primal_kw, change_kw = yield from admm.iterate(partial(self._update_average, window), self._rho)
            if (covered := covered_steps(admm.mean_kw, window, setup.slack_kw)) != length:
                length, settled_round = covered, self.round
            dual_kw = self._rho * change_kw
            self.record(primal_kw, dual_kw, unevenness(admm.mean_kw, window[:length], setup.target_kw))
            # The paper's answer is the number of leading zeros of s; the plans must bear it out.
            agreed = length >= covered_steps(admm.average_kw, window, setup.slack_kw)
            converged = agreed and max(primal_kw, dual_kw) <= self._tolerance_kw and self.fresh > 0
            if converged or self.exhausted:
                converged &= not (yield from self.review_reserve(length == len(window), converged))
        self._multiplier, self._last_step = admm.multiplier, self.step
        self.conclude("converged" if converged else "out of rounds or time")
        shortfall = "" if converged else "the negotiation stopped before it converged"
        return Agreement(
            self.households.joint(),
            length,
            length == len(window),
            settled_round,
            shortfall,
            0 if converged else len(window),
        )

    def _update_average(self, window: range, prox_point_kw: Array) -> Array:
        """ā: the minimiser of η·g(ā) + ν·h(s) + ρI/2·‖z̄ + λ̄/ρ − ā‖², with s = max(ā, 0) in the window."""
        setup = self.setup
        rho_scaled = self._rho * len(setup.households)
        average_kw = flattened(prox_point_kw, window, setup.target_kw, keep=rho_scaled / (rho_scaled + 2 * setup.eta))
        # h is linear and g quadratic: the scale keeps the balance that the paper's weights strike for homes in kW.
        weights = setup.nu * setup.scale_kw * np.arange(len(window), 0, -1.0) ** setup.kappa
        steps = slice(window.start, window.stop)
        average_kw[steps] -= np.clip(prox_point_kw[steps], 0, weights / rho_scaled)
        return average_kw
