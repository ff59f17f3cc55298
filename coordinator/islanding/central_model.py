"""The whole neighbourhood as one LP and one QP. They are the yardstick, so they share no code with the households."""

import warnings

import cvxpy as cp
import numpy as np

from ...base.record import Array
from ...protocol.islanding import CentralSlice

_ROUNDING = 1e-7
_WEAR = 1e-6
"""A cost on throughput, so that among equal plans the solver picks one that wastes no energy."""


class Neighbourhood:
    """All batteries over one horizon, as cvxpy sees them. Inside, power is counted in units of `scale_kw`."""

    def __init__(self, setup: CentralSlice, net_load_kw: Array, stored_kwh: Array, connected: Array) -> None:
        """`net_load_kw` is the sum over the connected households; `connected` is 1 for each of their batteries."""
        self._setup = setup
        unit, hours, steps = setup.scale_kw, setup.step_hours, len(net_load_kw)
        self._charge = cp.Variable((len(setup.batteries), steps), nonneg=True)
        self._discharge = cp.Variable((len(setup.batteries), steps), nonneg=True)
        self._stored = stored = cp.Variable((len(setup.batteries), steps))
        self._stored_kwh = stored_kwh
        before = cp.hstack([stored_kwh[:, None] / unit, stored[:, :-1]]) if steps > 1 else stored_kwh[:, None] / unit
        most_in, most_out = self._each("charge_kw") / unit, self._each("discharge_kw") / unit
        gain = cp.multiply(self._each("charge_efficiency"), self._charge)
        drain = cp.multiply(1 / self._each("discharge_efficiency"), self._discharge)
        self._limits = [
            stored
            == cp.multiply((1 - self._each("self_discharge_per_hour")) ** hours, before) + hours * (gain - drain),
            stored >= self._floor_kwh(stored_kwh, steps) / unit,
            stored <= self._each("capacity_kwh") / unit,
            self._charge <= most_in,
            self._discharge <= most_out,
            cp.multiply(most_out, self._charge) + cp.multiply(most_in, self._discharge) <= most_in * most_out,
        ]
        self._mean = (net_load_kw / unit + connected @ (self._charge - self._discharge)) / len(setup.households)

    def least_shortfall_kw(self, steps: range, solver: str = "CLARABEL") -> float:
        """The LP: how low the highest mean demand in `steps` can be kept, down to zero."""
        shortfall = cp.Variable(nonneg=True)
        covered = self._mean[steps.start : steps.stop] <= shortfall
        return _solve(cp.Problem(cp.Minimize(shortfall), [*self._limits, covered]), solver) * self._setup.scale_kw

    def longest(self, window: range, guess: int = 0, solver: str = "CLARABEL") -> tuple[int, float]:
        """The most steps of `window` that can be covered, by bisection, and the shortfall that they leave."""
        possible, at_most, left_kw = 0, len(window), 0.0
        while possible < at_most:
            guesses = [length for length in (guess, guess + 1) if guess > 0 and possible < length <= at_most]
            length = guesses[0] if guesses else (possible + at_most + 1) // 2
            if (shortfall_kw := self.least_shortfall_kw(window[:length], solver)) <= self._setup.slack_kw:
                possible, left_kw = length, shortfall_kw
            else:
                at_most = length - 1
        return possible, left_kw

    def fill(self, full_in: int) -> None:
        """Has every battery as full as it can be in `full_in` steps, or ready to become so after the horizon."""
        setup, step = self._setup, min(full_in, self._mean.size)
        hours, later = setup.step_hours, np.arange(full_in - step)
        floor_kwh = []
        for battery, stored_kwh in zip(setup.batteries, self._stored_kwh, strict=True):
            # Charging at full power after the horizon ends at α^n·E + Δt·ηc·c·Σ α^k.
            kept = battery.retention(hours) ** later
            missing_kwh = battery.capacity_kwh - hours * battery.charge_efficiency * battery.charge_kw * kept.sum()
            needed_kwh = missing_kwh / max(battery.retention(hours) ** len(later), 1e-30)
            floor_kwh.append(max(min(needed_kwh, battery.reachable_kwh(stored_kwh, step, hours)), 0.0))
        self._limits.append(self._stored[:, step - 1] >= np.array(floor_kwh) / setup.scale_kw - _ROUNDING)

    def flattest(self, islanded: range, shortfall_kw: float) -> tuple[Array, Array, dict[str, float]]:
        """The QP: charge and discharge in every step, and the two parts of the objective."""
        setup, unit = self._setup, self._setup.scale_kw
        connected = [step for step in range(self._mean.size) if step not in islanded]
        level = cp.Variable() if setup.target_kw is None else setup.target_kw / unit
        uneven = cp.sum_squares(self._mean[connected] - level) if connected else cp.Constant(0)
        weights = np.sqrt(setup.step_hours * self._each("quadratic_cost"))
        cost = cp.sum_squares(cp.multiply(weights, self._charge - self._discharge)) if weights.any() else cp.Constant(0)
        wear = _WEAR / len(setup.households) * cp.sum(self._charge + self._discharge)
        covered = (
            [self._mean[islanded.start : islanded.stop] <= max(shortfall_kw, 0) / unit + _ROUNDING] if islanded else []
        )
        _solve(cp.Problem(cp.Minimize(uneven + cost + wear), [*self._limits, *covered]), "CLARABEL")
        parts = {"unevenness": float(uneven.value) * unit**2, "private_cost": float(cost.value) * unit**2}
        return np.maximum(self._charge.value, 0) * unit, np.maximum(self._discharge.value, 0) * unit, parts

    def _each(self, field: str) -> Array:
        return np.array([[getattr(battery, field) or 0.0] for battery in self._setup.batteries])

    def _floor_kwh(self, stored_kwh: Array, steps: int) -> Array:
        """`min_kwh` and `final_kwh`, lowered to what charging at full power reaches."""
        floor_kwh = np.tile(self._each("min_kwh"), steps)
        floor_kwh[:, -1:] = np.maximum(floor_kwh[:, -1:], self._each("final_kwh"))
        hours = self._setup.step_hours
        retention = (1 - self._each("self_discharge_per_hour")[:, 0]) ** hours
        gain_kwh = hours * (self._each("charge_efficiency") * self._each("charge_kw"))[:, 0]
        capacity_kwh = self._each("capacity_kwh")[:, 0]
        for step in range(steps):
            stored_kwh = np.minimum(retention * stored_kwh + gain_kwh, capacity_kwh)
            floor_kwh[:, step] = np.minimum(floor_kwh[:, step], stored_kwh)
        return floor_kwh


class InaccurateError(Exception):
    """No solver reached an answer that it stands by."""


def _solve(problem: cp.Problem, solver: str) -> float:
    options = {"CLARABEL": {"max_threads": 1}, "HIGHS": {"threads": 1}}
    for name in dict.fromkeys([solver, "HIGHS"]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                problem.solve(solver=name, **options[name])
            except cp.SolverError:
                continue
        if problem.status == cp.OPTIMAL:
            return float(problem.value)
    raise InaccurateError(problem.status)
