"""The yardstick: differential evolution, then SLSQP, over all devices at once and with nothing hidden."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import differential_evolution, minimize

from ...base.record import Array
from ...models.cooperative.evaluation import Evaluator
from ...models.cooperative.model import Conditions
from ...protocol.controller import Action, Apply, Event, Measurement
from ...protocol.cooperative import FeederSlice
from .shedding import SEARCH_TOLERANCE, loads_to_shed

_OVERSHOOT = 0.15
"""Shares are drawn past both ends and clipped, or the many optima at a limit would only be approached."""
_GENERATIONS = 150
_TOLERANCE = 1e-6
_PROBE = 1e-5
"""The step of a finite difference, as a share of a device's range."""
_CLEARANCE = 1e-8
_PENALTY = 1e3
"""For each unit of violation, against an objective of about 1."""
_SWITCHINGS = 31
"""Enough for every switching of five renewables."""


class CentralOptimiser:
    """`method: central`: sets every device of the feeder, and sheds load if an island needs that."""

    def __init__(self, setup: FeederSlice) -> None:
        self._setup = setup
        self._evaluator = Evaluator(setup.survey, setup.step_hours)

    def handle(self, event: Event) -> list[Action]:
        if not isinstance(event, Measurement):
            return []
        values = event.values
        conditions = Conditions(
            values["island"], frozenset(values["open_lines"]), values["load_kw"], tuple(values["prices"])
        )
        search = _Search(self._evaluator, values["set_point"], values["min_kw"], values["max_kw"])
        rng = np.random.default_rng([self._setup.seed, event.step])
        set_point = search.run(conditions, rng)
        everywhere = np.ones(len(conditions.load_kw), np.bool_)
        shed = loads_to_shed(self._evaluator, conditions, search.power_kw(set_point), everywhere, SEARCH_TOLERANCE)
        if shed.any():
            search.start = set_point
            set_point = search.run(replace(conditions, load_kw=np.where(shed, 0.0, conditions.load_kw)), rng)
        return [Apply({"set_point": set_point, "shed": shed.astype(float), "hold_island": True})]


class _Search:
    """The search for the best set points of all devices in one step."""

    def __init__(self, evaluator: Evaluator, start: Array, min_kw: Array, max_kw: Array) -> None:
        self._evaluator = evaluator
        self._kinds = [device.kind for device in evaluator.survey.devices]
        self._switched = np.array([kind == "renewable" for kind in self._kinds], np.bool_)
        self._kw_per_unit = np.where(self._switched, max_kw, 1.0)
        self._low, self._high = min_kw, np.where(self._switched, 1.0, max_kw)
        self._movable = max_kw > min_kw
        self.start = start

    def power_kw(self, set_points: Array) -> Array:
        return set_points * self._kw_per_unit

    def run(self, conditions: Conditions, rng: np.random.Generator) -> Array:
        free = np.flatnonzero(self._movable & (self._evaluator.live_part(conditions).devices_free > 0))
        if not free.size:
            return self.start
        low, span = self._low[free], (self._high - self._low)[free]

        def set_points(shares: Array) -> Array:
            points = np.repeat(self.start[None], len(shares), axis=0)
            shares = np.clip(shares, 0.0, 1.0)
            points[:, free] = low + span * np.where(self._switched[free], shares.round(), shares)
            return points

        def ranks(shares: Array) -> Array:
            """The objective squeezed into (-1, 1), and above it the violation: any feasible point beats any other."""
            violation, score = self._judge(conditions, set_points(shares.T))
            return np.where(violation > 0, 1 + violation, score / (scale + np.abs(score)))

        population = rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, (max(24, 6 * len(free)), len(free)))
        population[0] = (self.start[free] - low) / span
        scale = float(np.abs(self._judge(conditions, set_points(population))[1]).max()) or 1.0
        found = differential_evolution(
            ranks,
            [(-_OVERSHOOT, 1 + _OVERSHOOT)] * len(free),
            strategy="randtobest1bin",
            maxiter=_GENERATIONS,
            tol=0,
            atol=_TOLERANCE,
            recombination=0.9,
            init=population,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=rng,
        )
        # Evolution fixes the switches early, so its choice also has to beat having every renewable on.
        starts = np.unique(set_points(np.vstack([found.x, np.where(self._switched[free], 1.0, found.x)])), axis=0)
        smooth = free[~self._switched[free]]
        points = np.vstack([*starts, *(self._polish(conditions, start, smooth, scale) for start in starts)])
        best = self._best(conditions, points, scale)
        return self._settle_ties(conditions, self._try_switches(conditions, best, free, scale), free.tolist())

    def _best(self, conditions: Conditions, points: Array, scale: float) -> Array:
        """The first of the best. Between almost equal violations, the objective decides."""
        violation, score = self._judge(conditions, points)
        best: Array = points[np.lexsort((score / scale + _PENALTY * violation, violation > 0))[0]]
        return best

    def _try_switches(self, conditions: Conditions, best: Array, free: NDArray[np.intp], scale: float) -> Array:
        """Polishes the switchings nearest to the best one, since a switch pays only once the other devices follow."""
        switches, smooth = free[self._switched[free]], free[~self._switched[free]]
        broken = self._score_and_margins(conditions, best[None], scale)[0, 1:] < -_CLEARANCE
        if broken.any():
            best = self._best(
                conditions, np.array([best, self._polish(conditions, best, smooth, scale, broken)]), scale
            )
        elif best[switches].all() and self._evaluator.survey.objective != "losses":
            # Free power that breaks no limit is seldom worth refusing, unless it is the losses that count.
            return best
        tried = {best[switches].tobytes()}
        for _ in range(_SWITCHINGS):
            untried = (each for each in _nearest_switchings(best[switches]) if each.tobytes() not in tried)
            if (switching := next(untried, None)) is None:
                break
            tried.add(switching.tobytes())
            start = best.copy()
            start[switches] = switching
            best = self._best(
                conditions, np.array([best, self._polish(conditions, start, smooth, scale, broken)]), scale
            )
        return best

    def _polish(
        self,
        conditions: Conditions,
        point: Array,
        smooth: NDArray[np.intp],
        scale: float,
        soft: NDArray[np.bool_] | None = None,
    ) -> Array:
        """Evolution crawls along a limit that several devices share; SLSQP follows it. Renewables stay as they are.

        The limits marked `soft` may be passed, at a penalty. Each adds a variable, its excess, after the shares.
        """
        if not smooth.size:
            return point
        low, span = self._low[smooth], (self._high - self._low)[smooth]

        def set_points(shares: Array) -> Array:
            points = np.repeat(point[None], len(shares), axis=0)
            points[:, smooth] = low + span * shares
            return points

        @lru_cache(maxsize=1)
        def probe(raw: bytes) -> tuple[Array, Array]:
            """The score, then each limit's margin; and their slopes."""
            shares = np.frombuffer(raw) + _PROBE * np.eye(len(smooth) + 1, len(smooth), -1)
            rows = self._score_and_margins(conditions, set_points(shares), scale)
            return rows[0], np.ascontiguousarray((rows[1:] - rows[0]).T / _PROBE)

        count, shares = len(smooth), (point[smooth] - low) / span
        margins = probe(shares.tobytes())[0][1:]
        relaxes = np.eye(len(margins))[:, [] if soft is None else np.flatnonzero(soft)] / _PENALTY
        excess = _PENALTY**2 * np.maximum(-margins, 0.0) @ relaxes
        found = minimize(
            lambda x: probe(x[:count].tobytes())[0][0] + x[count:].sum(),
            np.concatenate([shares, excess]),
            jac=lambda x: np.concatenate([probe(x[:count].tobytes())[1][0], np.ones(len(excess))]),
            method="SLSQP",
            bounds=[(0.0, 1.0)] * count + [(0.0, None)] * len(excess),
            constraints={
                "type": "ineq",
                "fun": lambda x: probe(x[:count].tobytes())[0][1:] + relaxes @ x[count:] - _CLEARANCE,
                "jac": lambda x: np.hstack([probe(x[:count].tobytes())[1][1:], relaxes]),
            },
            options={"maxiter": 25, "ftol": 1e-9},
        )
        polished: Array = set_points(np.clip(np.nan_to_num(found.x[:count]), 0.0, 1.0)[None])[0]
        return polished

    def _score_and_margins(self, conditions: Conditions, set_points: Array, scale: float) -> Array:
        outcome = self._evaluator.evaluate(conditions, self.power_kw(set_points))
        part, flows = self._evaluator.live_part(conditions), outcome.flows
        # The slack's own voltage is fixed, and may lie right on a limit.
        over_pu, under_pu = part.network.high_pu - flows.voltage_pu, flows.voltage_pu - part.network.low_pu
        margins = [over_pu[:, 1:], under_pu[:, 1:], 1 - flows.loading]
        if former := part.former:
            rating_kw = former.max_kw or 1.0
            margins += [(former.max_kw - flows.slack_kw) / rating_kw, (flows.slack_kw - former.min_kw) / rating_kw]
        score = self._evaluator.sense * self._evaluator.value(conditions, outcome)
        if self._evaluator.survey.objective == "export":
            # Export is flat while the feeder imports. Counting the import too gives it a slope there.
            score = score + self._evaluator.value(conditions, outcome, "import")
        return np.column_stack([score / scale, *margins])

    def _judge(self, conditions: Conditions, set_points: Array) -> tuple[Array, Array]:
        outcome = self._evaluator.evaluate(conditions, self.power_kw(set_points))
        return outcome.violation, self._evaluator.sense * self._evaluator.value(conditions, outcome)

    def _settle_ties(self, conditions: Conditions, point: Array, free: list[int]) -> Array:
        """Where the objective does not care, evolution leaves chance values. Spare fuel and keep the charge."""
        liked = {"renewable": self._high, "generator": self._low, "battery": self._high, "flexible_load": self.start}
        for kind, target in liked.items():
            for index in (index for index in free if self._kinds[index] == kind and point[index] != target[index]):
                trials = np.repeat(point[None], 2 if kind == "renewable" else 33, axis=0)
                trials[:, index] = np.linspace(target[index], point[index], len(trials))
                violation, score = self._judge(conditions, trials)
                point = trials[np.argmax((violation <= violation[-1]) & (score <= score[-1] + 1e-12))]
        return point


def _nearest_switchings(on: Array) -> Iterator[Array]:
    """Yields every other switching of the renewables, those with the fewest changes first."""
    for changes in range(1, len(on) + 1):
        for changed in combinations(range(len(on)), changes):
            switching = on.copy()
            switching[list(changed)] = 1 - switching[list(changed)]
            yield switching
