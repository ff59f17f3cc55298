"""The sharing ADMM of Braun et al.'s Algorithm 1, which every islanding method runs with its own ā-update.

ā ← argmin g(ā) + ρI/2·‖z̄ + λ̄/ρ − ā‖²        at the coordinator
λ̄ ← λ̄ + ρ·(z̄ − ā),   Π ← z̄ − ā + λ̄/ρ
z_i ← argmin f_i(z) + ρ/2·‖z − z_i + Π‖²       in each household
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.record import Array
from ...protocol.negotiation import Script
from .rounds import IslandingCoordinator


@dataclass
class SharingAdmm:
    """The iteration's state. `multiplier` is λ̄ and `rho_scaled` is ρ, both in a unit that the method chooses."""

    coordinator: IslandingCoordinator
    multiplier: Array
    rho_scaled: float = 1.0

    @property
    def mean_kw(self) -> Array:
        """z̄."""
        return self.coordinator.households.mean_kw

    @property
    def prox_point_kw(self) -> Array:
        """z̄ + λ̄/ρ."""
        return self.mean_kw + self.multiplier / self.rho_scaled

    def step(self, residual_kw: Array, rho: float | None = None) -> Script[None]:
        """Updates λ̄ with the residual z̄ − ā, and has the households answer the new Π."""
        self.multiplier = self.multiplier + self.rho_scaled * self.coordinator.multiplier_step * residual_kw
        yield from self.coordinator.exchange(residual_kw + self.multiplier / self.rho_scaled, rho)

    def iterate(self, update_average: Callable[[Array], Array], rho: float) -> Script[tuple[float, float]]:
        """Runs one round. Returns the primal residual and the change in ā, both as root mean squares."""
        before_kw = update_average(self.prox_point_kw)
        yield from self.step(self.mean_kw - before_kw, rho)
        self.average_kw = update_average(self.prox_point_kw)
        return rms(self.mean_kw - self.average_kw), rms(self.average_kw - before_kw)


def rms(values: Array) -> float:
    return float(np.sqrt(values @ values / len(values)))
