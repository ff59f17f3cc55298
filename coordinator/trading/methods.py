"""What sets the trading methods apart: each round's ρ, whether it is relaxed, and when to stop."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...base.record import Array
from ...models.plan import Tariff
from ...protocol.trading import MarketSlice, Negotiation
from .admm import Residuals


@dataclass(frozen=True)
class Scale:
    """The sizes from which every default follows, so that none depends on the user's units."""

    power_kw: float
    price: float
    steps: int
    step_hours: float

    @classmethod
    def of(cls, limits_kw: Array, tariff: Tariff, step_hours: float, exchange_kw: Array | None = None) -> "Scale":
        """Tie flows, once some are known, stand in for limits that are far above them."""
        spread = float(np.abs(tariff.import_price - tariff.export_price).mean())
        price = max(spread, float(np.abs(tariff.import_price).mean()) / 4) or 1.0
        power_kw = float(limits_kw.mean()) or 1.0
        if exchange_kw is not None and (seen_kw := float(np.abs(exchange_kw).max())) > 1e-9 * power_kw:
            power_kw = min(power_kw, 2 * seen_kw)
        return cls(power_kw, price, len(tariff.outage), step_hours)

    @property
    def rho(self) -> float:
        """2e-4 for tie lines of 1,500 kW and 13 cents between the grid's prices."""
        return 2.3 * self.price / self.power_kw


@dataclass(frozen=True)
class RoundOutcome:
    """How a round ended."""

    residuals: Residuals
    moved_kw: float
    """How far the plans moved, as a 2-norm."""
    objective: float
    stranded_kw: Array
    """The sum of the tie flows in each step without the main grid to take it; a deficit is positive."""
    complete: bool
    """Whether no old offer stood in for a missing one. Stand-ins do not move, which would look like agreement."""


class Rule(Protocol):
    """A method's ρ for each round, and its stopping rule."""

    scale: Scale
    relaxed: bool
    max_rounds: int

    @property
    def rho(self) -> float: ...

    def stop_reason(self, outcome: RoundOutcome) -> str:
        """Why the negotiation ends with this round, or nothing if it goes on."""


class Admm:
    """Algorithm 2: a fixed ρ, until ε is small."""

    relaxed = False

    def __init__(self, setup: MarketSlice, scale: Scale) -> None:
        self.setup, self.scale = setup, scale
        self.max_rounds = setup.max_rounds or 1000

    @property
    def rho(self) -> float:
        return self.setup.rho or 5 * self.scale.rho

    def stop_reason(self, outcome: RoundOutcome) -> str:
        tolerance_kw = self.setup.tolerance or self.scale.power_kw / 15_000
        return "ε is under the tolerance" if outcome.complete and outcome.residuals.quality <= tolerance_kw else ""


class ObjectiveBasedAdmm(Admm):
    """Figure 2: until the objective has changed by less than β a round for k_s rounds, and ε is at most its mean."""

    def __init__(self, setup: MarketSlice, scale: Scale) -> None:
        super().__init__(setup, scale)
        self._window = setup.k_s or 50
        self._objectives: deque[float] = deque(maxlen=self._window + 1)
        self._qualities: deque[float] = deque(maxlen=self._window)

    def stop_reason(self, outcome: RoundOutcome) -> str:
        scale, quality = self.scale, outcome.residuals.quality
        self._objectives.append(outcome.objective)
        self._qualities.append(quality)
        if len(self._objectives) <= self._window:
            return ""
        beta = self.setup.beta or 2e-6 * scale.price * scale.power_kw * scale.steps * scale.step_hours
        flat = np.abs(np.diff(self._objectives)).mean() < beta
        good = quality <= np.mean(self._qualities) + 1e-9 * scale.power_kw
        return "the objective has settled" if outcome.complete and flat and good else ""


class TwoPhase:
    """Finds the prices on the convex relaxation, then makes commitments integer while a growing ρ closes the gaps."""

    GROWTH = 1.15

    def __init__(self, setup: MarketSlice, scale: Scale) -> None:
        self.setup, self.scale = setup, scale
        self.max_rounds = setup.max_rounds or 100
        self._phase_rounds = min(30, self.max_rounds // 2)
        self.relaxed = self._phase_rounds > 0
        self._rounds = self._earlier_rounds = 0

    @property
    def rho(self) -> float:
        share = 1.0 if self.relaxed else self.GROWTH ** min(self._rounds, 70)
        return (self.setup.rho or self.scale.rho) * share

    def stop_reason(self, outcome: RoundOutcome) -> str:
        self._rounds += 1
        tolerance_kw = self.setup.tolerance or 1e-3 * self.scale.power_kw
        agreed = outcome.complete and max(outcome.residuals.primal, outcome.moved_kw) <= tolerance_kw
        if self.relaxed:
            if agreed or self._rounds >= self._phase_rounds:
                self.relaxed, self._earlier_rounds, self._rounds = False, self._rounds, 0
            return ""
        if not self.setup.as_published:
            return "the trades match" if agreed else ""
        # No grid takes up what is left in an outage and no review follows, so the rounds go into making it smaller.
        # A surplus is only curtailed, but a deficit may cost load.
        rounds_left = self.max_rounds - self._earlier_rounds - self._rounds
        weighed_kw = np.maximum(1000 * outcome.stranded_kw, -100 * outcome.stranded_kw)
        if (weighed_kw if rounds_left else np.abs(outcome.stranded_kw)).max() > tolerance_kw:
            return ""
        if agreed:
            return "the trades match"
        return "both phases are over" if self._rounds >= self._phase_rounds else ""


RULES: dict[Negotiation, Callable[[MarketSlice, Scale], Rule]] = {
    "two_phase": TwoPhase,
    "admm": Admm,
    "ob_admm": ObjectiveBasedAdmm,
}
