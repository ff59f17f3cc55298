"""Phase 2 of Braun et al.'s Algorithm 1, with the objective η·g(ā) + ν·h(s) of their section VI-B."""

import numpy as np

from ...base.record import Array
from ...models.islanding.objective import covered_steps, flattened, unevenness
from ...protocol.islanding import WeightedSetup
from ...protocol.negotiation import Script
from .rounds import IslandingCoordinator, Outcome, rms, shifted


class WeightedCoordinator(IslandingCoordinator):
    """Penalises demand in the window, the earlier the more, and reads the length off the households' plans."""

    setup: WeightedSetup

    def __init__(self, setup: WeightedSetup) -> None:
        super().__init__(setup, default_max_rounds=500)
        self._rho = setup.rho or 10.0
        self._tolerance_kw = (setup.tolerance or 1e-3) * setup.scale_kw
        self._multiplier: Array = np.zeros(1)
        """λ̄/ρ."""
        self._last_step = 0

    def plan(self, window: range) -> Script[Outcome]:
        setup = self.setup
        mean_kw = self.roster.mean_kw
        multiplier = shifted(self._multiplier, self.step - self._last_step, len(mean_kw))
        wanted_kw = self._wanted(mean_kw + multiplier, window)
        length, settled_round = covered_steps(mean_kw, window, setup.slack_kw), self.round
        converged = False
        while not (converged or self.spent):
            multiplier = multiplier + self.multiplier_step * (mean_kw - wanted_kw)
            mean_kw = yield from self.exchange(mean_kw - wanted_kw + multiplier, self._rho)
            before_kw, wanted_kw = wanted_kw, self._wanted(mean_kw + multiplier, window)
            if (covered := covered_steps(mean_kw, window, setup.slack_kw)) != length:
                length, settled_round = covered, self.round
            primal_kw, dual_kw = rms(mean_kw - wanted_kw), self._rho * rms(wanted_kw - before_kw)
            self.record(primal_kw, dual_kw, unevenness(mean_kw, window[:length], setup.target_kw))
            # The paper's answer is the number of leading zeros of s; the plans must bear it out.
            agreed = length >= covered_steps(wanted_kw, window, setup.slack_kw)
            converged = agreed and max(primal_kw, dual_kw) <= self._tolerance_kw and self.fresh > 0
        self._multiplier, self._last_step = multiplier, self.step
        self.conclude("converged" if converged else "out of rounds or time")
        shortfall = "" if converged else "the negotiation stopped before it converged"
        return Outcome(self.roster.offer(), length, length == len(window), settled_round, shortfall)

    def _wanted(self, nearby_kw: Array, window: range) -> Array:
        """ā: the minimiser of η·g(ā) + ν·h(s) + ρI/2·‖nearby − ā‖², with s = max(ā, 0) in the window."""
        setup = self.setup
        stiffness = self._rho * len(setup.households)
        wanted_kw = flattened(nearby_kw, window, setup.target_kw, keep=stiffness / (stiffness + 2 * setup.eta))
        # h is linear and g quadratic: the scale keeps the balance that the paper's weights strike for homes in kW.
        weights = setup.nu * setup.scale_kw * np.arange(len(window), 0, -1.0) ** setup.kappa
        wanted_kw[window.start : window.stop] -= np.clip(nearby_kw[window.start : window.stop], 0, weights / stiffness)
        return wanted_kw
