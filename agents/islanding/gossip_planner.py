"""`method: gossip`: the optimisation, which every household runs for itself on the same sums.

It is sharing ADMM, first towards a mean demand z̄ ≤ 0 for each length of the window that it tries, then on the
scheme's objective. With its plan, each household adds one number to the sums: the least that any plan of its own would
cost at a price that all know. Those numbers prove a length impossible, and bound the objective from below.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridlet import HouseholdProblem, LocalPlan, RoundReport

T = TypeVar("T")
Vector: TypeAlias = NDArray[np.float64]

_SLACK = 1e-4
"""A step is covered if z̄ is at most this share of `scale_kw`."""
_NEGLIGIBLE = 1e-6
"""A gap of this share of `scale_kw`² is closed, however small the objective is."""
_ROUNDS_A_TRIAL = 300
_POLISHING_ROUNDS = 100
# ρ, in units of 2/I, rises in cycles: small values find the gains, and large ones make the plans cover the window.
_SMALLEST_RHO, _GROWTH, _LARGEST_RHO = 1e-2, 1.15, 300.0


class Sums(NamedTuple):
    """What is added up in each round. The fields are those of a `Share`."""

    homes: int
    demand_kw: Vector
    cost: float
    least: float
    hurried: int = 0
    wary: int = 0

    @classmethod
    def of(cls, message: object) -> Self:
        return cls(*(getattr(message, name) for name in cls._fields))

    @classmethod
    def added(cls, shares: Sequence[Self]) -> Self:
        return cls._make(sum(values[1:], values[0]) for values in zip(*shares, strict=True))


Rounds: TypeAlias = Generator[Sums, Sums, T]


@dataclass(frozen=True)
class Outcome:
    """The household's own part of the agreed plan, and what is known about the whole."""

    plan: LocalPlan
    homes: int
    length: int
    proved: bool
    shortfall: str


class Planner:
    """One negotiation, as one household sees it. Only `plan` differs from what the other households hold."""

    def __init__(self, setup: Any, values: Mapping[str, Any], problem: HouseholdProblem, plan: LocalPlan) -> None:
        self.plan = plan
        self.row = RoundReport(0)
        """The figures of the round that has just ended."""
        self.searching = True
        self._setup, self._values, self._problem = setup, values, problem
        self._slack_kw = _SLACK * setup.scale_kw
        self._window = range(*values["window"] or (0,))
        self._full_in: int | None = None
        self._witness, self._possible, self._at_most, self._proved = plan, 0, len(self._window), True

    def run(self) -> Rounds[Outcome]:
        values = self._values
        yield from self._exchange(self.plan)
        # More charge never shortens the window, so batteries are filled unless the plan is sure to see all of it.
        unsure = self._total.wary or not values["perfect_forecast"] or not self._window
        while self._possible < self._at_most and not self._total.hurried:
            yield from self._try((self._possible + self._at_most + 1) // 2)
        if self._possible < self._at_most:
            return self._outcome("the search for the window's length ran out of rounds or time")
        if self._window:
            self.row.stopped = f"{self._possible} steps {'proved' if self._proved else 'possible, but not proved'}"
        self.searching = False
        if unsure or (values["window_goes_on"] and self._possible == len(self._window)):
            self._full_in = values["off_grid_in"]
        converged = yield from self._flatten(self._window[: self._possible])
        self.row.stopped = "converged" if converged else "out of rounds or time"
        if not self._proved:
            return self._outcome("the window's length is not proved")
        return self._outcome("" if converged else "flattening stopped before it was proved close to the best")

    def _outcome(self, shortfall: str) -> Outcome:
        proved = self._proved and self._possible == self._at_most
        return Outcome(self._witness, self._total.homes, self._possible, proved, shortfall)

    def _exchange(self, plan: LocalPlan, least: float = 0.0) -> Rounds[None]:
        self.plan = plan
        self._total = yield Sums(1, plan.import_kw, plan.cost, least)
        self._mean_kw = self._total.demand_kw / self._total.homes
        self.row = RoundReport(0, fresh_replies=self._total.homes)
        if self.searching:
            short = np.flatnonzero(self._mean_kw[self._window.start : self._window.stop] > self._slack_kw)
            if (covered := int(short[0]) if len(short) else len(self._window)) >= self._possible:
                self._witness, self._possible, self._at_most = plan, covered, max(self._at_most, covered)

    def _try(self, length: int) -> Rounds[None]:
        """Runs until the plans cover `length` steps, or weights y ≥ 0 on them give yᵀz̄ > 0 for every plan."""
        in_window = self._steps(self._window[:length])
        multiplier_kw = np.zeros(len(in_window))
        # Aiming at zero itself would only approach it.
        margin_kw = 0.03 * self._setup.scale_kw
        for _ in range(_ROUNDS_A_TRIAL):
            before_kw = self._mean_kw
            residual_kw = np.maximum(before_kw + margin_kw, -multiplier_kw) * in_window
            multiplier_kw = multiplier_kw + residual_kw
            weights = np.maximum(multiplier_kw + residual_kw, 0)
            weights /= weights.sum() or 1.0
            least_kw = float(weights @ self._problem.cheapest(weights, with_cost=False).import_kw)
            yield from self._exchange(
                self._problem.nearest(self.plan.import_kw - residual_kw - multiplier_kw), least_kw
            )
            self.row.primal_residual = _rms(np.maximum(self._mean_kw[in_window], 0))
            self.row.dual_residual = _rms(self._mean_kw - before_kw)
            if self._possible < length and self._total.least / self._total.homes > self._slack_kw:
                self._at_most = max(int(np.flatnonzero(weights)[-1]) - self._window.start, self._possible)
                self._proved, self.row.stopped = True, f"{self._at_most + 1} steps impossible"
            if not self._possible < length <= self._at_most or self._total.hurried:
                return
            margin_kw *= 0.8
        self._at_most, self._proved = length - 1, False

    def _flatten(self, islanded: range) -> Rounds[bool]:
        """Returns whether the best plans that cover the window are proved to lie within the tolerance of the best."""
        setup, problem, homes = self._setup, self._problem, self._total.homes
        off_grid, price = self._steps(islanded), np.zeros(len(self._mean_kw))
        best, bound, rho, rounds, margin_kw = inf, 0.0, _SMALLEST_RHO, 0, self._slack_kw
        while not self._total.hurried:
            # ā minimises Σ (ā − ζ)² + ρ·‖z̄ + λ/2ρ − ā‖², and stays just below zero in the window.
            before_kw, point_kw = self._mean_kw, self._mean_kw + price / (2 * rho)
            aim_kw = point_kw - self._deviation_kw(point_kw, off_grid) / (rho + 1)
            aim_kw[off_grid] = np.minimum(point_kw[off_grid], -margin_kw)
            price = 2 * rho * (point_kw - aim_kw)
            cheapest = problem.cheapest(price / homes, full_in=self._full_in)
            target_kw = self.plan.import_kw - (before_kw - aim_kw + price / (2 * rho))
            plan = problem.nearest(target_kw, 2 * rho / homes, full_in=self._full_in)
            yield from self._exchange(plan, cheapest.cost + float(price @ cheapest.import_kw) / homes)
            self.row.primal_residual, self.row.rho = _rms(self._mean_kw - aim_kw), 2 * rho / homes
            self.row.dual_residual = rho * _rms(self._mean_kw - before_kw)

            # Weak duality: the Lagrangian's least value at this price lies below the objective of every plan.
            conjugate = float(price[~off_grid] @ aim_kw[~off_grid]) - self._unevenness(aim_kw, off_grid)
            bound = max(bound, self._total.least - conjugate)
            # The batteries would have to supply what is left uncovered, and might then run out early.
            uncovered_kw, rounds = np.maximum(self._mean_kw[off_grid], 0), rounds + 1
            left_kw = 4 * uncovered_kw.sum() if rounds <= _POLISHING_ROUNDS else uncovered_kw.max(initial=0)
            covers = left_kw <= self._slack_kw
            if covers and (objective := self._unevenness(self._mean_kw, off_grid) + self._total.cost) < best:
                best, self._witness = objective, plan
            if best - bound <= setup.tuning.gap * bound + _NEGLIGIBLE * setup.scale_kw**2:
                return True
            if rho >= 1 and (covers or rho > _LARGEST_RHO):
                # In a tight window the margin alone may cost more than the gap allows.
                rho, margin_kw = _SMALLEST_RHO, margin_kw / 4
            else:
                rho *= _GROWTH
        return False

    def _steps(self, steps: range) -> NDArray[np.bool_]:
        chosen = np.zeros(len(self._mean_kw), dtype=bool)
        chosen[steps.start : steps.stop] = True
        return chosen

    def _deviation_kw(self, mean_kw: Vector, off_grid: NDArray[np.bool_]) -> Vector:
        """z̄ − ζ in the steps on the grid, and 0 in the others."""
        if off_grid.all():
            return np.zeros(len(mean_kw))
        level_kw = mean_kw[~off_grid].mean() if self._setup.target_kw is None else self._setup.target_kw
        return np.where(off_grid, 0.0, mean_kw - level_kw)

    def _unevenness(self, mean_kw: Vector, off_grid: NDArray[np.bool_]) -> float:
        return float(np.square(self._deviation_kw(mean_kw, off_grid)).sum())


def _rms(values: Vector) -> float:
    return float(np.sqrt(np.square(values).mean()))
