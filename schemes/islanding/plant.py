"""The true neighbourhood: homes, their batteries, and the switch that ties them to the grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, log10
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...models.islanding.objective import covered_steps, unevenness
from ...protocol.messages import COORDINATOR
from ...scenarios.schemas.islanding import IslandingScenario
from ..base import Architecture, Plant, StepResult
from ..coupling import Assessment, Coupling
from ..forecast import forecast
from ..grid import GridState
from ..primary_control import primary_control
from ..set_points import check_keys, numbers
from .bank import BatteryBank
from .beliefs import ReportedPlans
from .switch import IslandedPeriods, Switch

_BATTERY_KEYS = ("charge_kw", "discharge_kw")


def demand_scale_kw(scenario: IslandingScenario) -> float:
    """The power of ten that puts the households' mean absolute net load between 0.3 and 3."""
    mean_kw = float(np.mean([abs(home.load_kw.values - home.pv_kw.values).mean() for home in scenario.households]))
    return 10.0 ** ceil(log10(mean_kw / 3)) if mean_kw > 1e-12 else 1.0


def _reconnect_step(values: Mapping[str, Any]) -> int | None:
    step = values.get("reconnect_step")
    if step is not None and (type(step) is not int or step < 0):
        raise ValueError("set point reconnect_step must be the number of a step")
    return step


@dataclass
class _Flows:
    """Each household's true flows in the step that is ending."""

    load_kw: Array
    pv_kw: Array
    unserved_kw: Array
    curtailed_kw: Array


class IslandingPlant(Plant):
    """The plant of the `islanding` scheme."""

    def __init__(self, scenario: IslandingScenario, architecture: Architecture) -> None:
        self._scenario = scenario
        self._central, self._alone = architecture == "central", architecture == "alone"
        self._peers = architecture == "peer_to_peer"
        self._votes: dict[str, int | None] = {}
        """Without a coordinator: the `reconnect_step` that each household set last."""
        self._planned_steps: int | None = None
        self._first_plan_steps: int | None = None
        homes = scenario.households
        self._names = [home.name for home in homes]
        self._index = {name: index for index, name in enumerate(self._names)}
        self._bank = BatteryBank([battery for home in homes for battery in home.batteries], scenario.step_hours)
        counts = [len(home.batteries) for home in homes]
        self._owner = np.repeat(np.arange(len(homes)), counts)
        self._first_battery: list[int] = np.cumsum([0, *counts]).tolist()
        self._load_kw = np.array([home.load_kw.values for home in homes])
        self._pv_kw = np.array([home.pv_kw.values for home in homes])
        # Twice what a plan may leave uncovered in each home.
        self._tolerance_kw = 2e-4 * demand_scale_kw(scenario)
        self._perfect_forecast = scenario.forecast == "perfect" and not scenario.forecast_error
        self._switch = Switch(scenario.disconnect_step, scenario.max_islanding_steps)
        self._periods = IslandedPeriods(scenario.disconnect_step)
        self._reports = ReportedPlans(scenario, architecture)
        self._import_kwh, self._export_kwh, self._cost = np.zeros((3, len(homes)))
        self._renewable_kwh = self._peak_import_kw = 0.0
        self.begin(0, GridState())

    def begin(self, step: int, grid: GridState) -> None:
        self._step = step
        self._bank.rest()
        self._planned_steps = None
        self._look(grid)

    def change(self, grid: GridState) -> Iterable[str]:
        outage, window, connected, shining = self._outage, self._window, self._connected, self._shining
        self._look(grid)
        touched = (connected != self._connected) | (shining != self._shining) | (outage != self._outage)
        if not touched.any() and window == self._window:
            return ()
        self._planned_steps = None
        self._reports.forget_promises()
        homes = [] if self._central else self._names
        return homes if self._alone else [*homes, COORDINATOR]

    def measure(self, name: str) -> Mapping[str, Any]:
        if name == COORDINATOR:
            return self._measure_centre()
        home = self._index[name]
        values = {
            "net_load_kw": self._expected_kw[home],
            "stored_kwh": self._stored_kwh[self._first_battery[home] : self._first_battery[home + 1]],
            "islanded": self._islanded,
            "connected": bool(self._connected[home]),
        }
        return values | {"window": self._window} if self._alone else values

    def apply(self, name: str, values: Mapping[str, Any]) -> None:
        if name != COORDINATOR:
            home = self._index[name]
            check_keys(values, (*_BATTERY_KEYS, "reconnect_step") if self._peers else _BATTERY_KEYS)
            if "reconnect_step" in values:
                self._vote(name, _reconnect_step(values))
            self._order(values, self._first_battery[home], self._first_battery[home + 1])
            return
        check_keys(values, ("reconnect_step", *(_BATTERY_KEYS if self._central else ())))
        reconnect_step = _reconnect_step(values)
        if self._central:
            self._order(values, 0, len(self._owner))
        if "reconnect_step" in values:
            self._switch.set(reconnect_step)

    def _vote(self, name: str, reconnect_step: int | None) -> None:
        """The switch follows the households only while all of them name the same step."""
        self._votes[name] = reconnect_step
        unanimous = len(self._votes) == len(self._names) and len(set(self._votes.values())) == 1
        self._switch.set(reconnect_step if unanimous else None)

    def believe(self, name: str, values: Mapping[str, Any]) -> None:
        promise = self._reports.take(name, values)
        if promise is not None and self._window is not None:
            start, stop = self._window
            self._planned_steps = promise.steps
            horizon_ends_it = self._window_outlasts and start + promise.steps == stop
            self._periods.promise(self._step + start, replace(promise, at_least=horizon_ends_it))

    def plan_coupling(self) -> Coupling:
        return Coupling(self._index, self._assess, self._tolerance_kw, only_sum=True)

    def _assess(self, sums_kw: Sequence[Array]) -> list[Assessment]:
        """Every round is held to the window that was promised in this step, or else to the one that the last covers."""
        means_kw, window = [sum_kw[0] / len(self._names) for sum_kw in sums_kw], range(*self._window or (0,))
        if window and self._planned_steps is None:
            self._planned_steps = covered_steps(means_kw[-1], window, self._tolerance_kw / 2)
        islanded = window[: self._planned_steps]
        return [
            Assessment(
                unevenness(mean_kw, islanded, self._scenario.target_kw),
                float(mean_kw[islanded.start : islanded.stop].max(initial=0.0)),
            )
            for mean_kw in means_kw
        ]

    def advance(self) -> StepResult:
        bank, step, hours = self._bank, self._step, self._scenario.step_hours
        result = StepResult()
        for row, order in bank.enforce_limits():
            home = self._owner[row]
            number = row - self._first_battery[home]
            result.violations.append(f"battery {number} of {self._names[home]} was ordered to {order}")
        flows = _Flows(self._load_kw[:, step], self._pv_kw[:, step] * self._shining, *np.zeros((2, len(self._names))))
        islanded, taken_up_kw = self._settle_street(flows)
        gave_out = bool(flows.unserved_kw.any()) or (not islanded and self._switch.closed_step == step)
        for home in np.flatnonzero(~self._connected):
            taken_up_kw += self._balance(np.arange(len(self._names)) == home, flows)
        bank.advance()

        result.imbalance_kwh = taken_up_kw * hours
        result.unserved_kwh = float(flows.unserved_kw.sum()) * hours
        if result.unserved_kwh:
            result.degraded.append(f"{result.unserved_kwh:.4g} kWh of load could not be served off the grid")
        if broken := self._periods.note(step, islanded, gave_out):
            result.degraded.append(broken)
        self._reports.end_step()
        if step == 0:
            self._first_plan_steps = self._planned_steps
        self._account(flows, islanded, result)
        return result

    def summary(self) -> dict[str, Any]:
        priced = bool(self._bank.quadratic_cost.any())
        totals = zip(
            self._names, self._cost.tolist(), self._import_kwh.tolist(), self._export_kwh.tolist(), strict=True
        )
        return {
            "objective": self._reports.objective,
            "first_plan_islanding_steps": self._first_plan_steps,
            **self._periods.summary(),
            "renewable_kwh": self._renewable_kwh,
            "peak_import_kw": self._peak_import_kw,
            "sites": {
                name: {"cost": cost if priced else None, "import_kwh": import_kwh, "export_kwh": export_kwh}
                for name, cost, import_kwh, export_kwh in totals
            },
        }

    def _look(self, grid: GridState) -> None:
        """Works out once what all measurements of this step share."""
        step, everyone = self._step, np.ones(len(self._names), dtype=bool)
        self._outage = grid.outage
        self._islanded = grid.outage or self._switch.is_open(step)
        self._window = self._switch.window(step, self._scenario.horizon_at(step), grid)
        start, stop = self._window or (None, 0)
        self._off_grid_in = None if start == 0 else (opens := self._switch.next_opening(step, grid)) and opens - step
        self._window_outlasts = self._switch.window(step, stop + 1, grid) == (start, stop + 1)
        self._window_goes_on = self._window_outlasts or self._switch.next_opening(step + stop, grid) is not None
        self._connected = self._shining = everyone
        if grid.active:
            self._connected = np.array([not grid.disconnected(name) for name in self._names])
            self._shining = np.array([not grid.renewable_out(name, "pv") for name in self._names])
        self._stored_kwh: list[float] = self._bank.stored_kwh.tolist()
        self._expected_kw = (
            self._forecast(self._load_kw, "load") - self._forecast(self._pv_kw, "pv") * self._shining[:, None]
        )

    def _forecast(self, truth_kw: Array, quantity: str) -> Array:
        scenario, step = self._scenario, self._step
        if self._perfect_forecast:
            return truth_kw[:, step : step + scenario.horizon_at(step)]
        homes = zip(self._names, truth_kw, strict=True)
        return np.array([forecast(scenario, series, step, f"{name}/{quantity}") for name, series in homes])

    def _measure_centre(self) -> dict[str, Any]:
        values = {"horizon": self._expected_kw.shape[1], "window": self._window, "outage": self._outage}
        values |= {"off_grid_in": self._off_grid_in, "window_goes_on": self._window_goes_on}
        values["perfect_forecast"] = self._perfect_forecast
        if not self._central:
            return values
        return values | {
            "net_load_kw": self._expected_kw[self._connected].sum(axis=0),
            "stored_kwh": self._stored_kwh,
            "connected": self._connected[self._owner].tolist(),
        }

    def _order(self, values: Mapping[str, Any], first: int, stop: int) -> None:
        charge_kw, discharge_kw = (
            numbers(values, "charge_kw", stop - first),
            numbers(values, "discharge_kw", stop - first),
        )
        self._bank.charge_kw[first:stop], self._bank.discharge_kw[first:stop] = charge_kw, discharge_kw

    def _settle_street(self, flows: _Flows) -> tuple[bool, float]:
        """Whether the step is spent off the grid, and the power that primary control takes up in it."""
        switch, bank = self._switch, self._bank
        if self._outage or switch.is_open(self._step):
            ordered = bank.charge_kw.copy(), bank.discharge_kw.copy()
            taken_up_kw = self._balance(self._connected, flows)
            gives_up = flows.unserved_kw.any() and switch.reconnect_step is None
            if switch.may_be_open(self._step) and (gives_up or not switch.is_open(self._step)):
                switch.close(self._step)
            if self._outage or not gives_up:
                return True, taken_up_kw
            bank.charge_kw, bank.discharge_kw = ordered
            flows.unserved_kw[:] = 0
        elif switch.may_be_open(self._step):
            switch.close(self._step)
        return False, 0.0

    def _balance(self, homes: NDArray[np.bool_], flows: _Flows) -> float:
        """Brings the demand of an island of `homes` to zero. Returns the power that its batteries took up."""
        rows = np.flatnonzero(homes[self._owner])
        net_kw = (flows.load_kw - flows.pv_kw) * homes
        demand_kw = float(net_kw.sum() + self._bank.power_kw[rows].sum())
        deficit, change_kw = demand_kw > 0, np.zeros(len(rows))
        sign, last_resort = (1, flows.unserved_kw) if deficit else (-1, flows.curtailed_kw)
        moves = primary_control(
            deficit,
            ("battery", "load") if deficit else ("battery", "renewable"),
            lambda: sign * (demand_kw + float(change_kw.sum())),
            lambda resource: self._bank.headroom_kw(deficit)[rows] if resource == "battery" else sign * net_kw,
            least_shed_kw=self._tolerance_kw * homes.sum(),
        )
        for resource, moved_kw in moves:
            if resource == "battery":
                change_kw -= sign * moved_kw
            else:
                last_resort += moved_kw
        self._bank.move(rows, change_kw)
        return abs(float(change_kw.sum()))

    def _account(self, flows: _Flows, islanded: bool, result: StepResult) -> None:
        bank, hours = self._bank, self._scenario.step_hours

        def by_home(values: Array) -> Array:
            return np.bincount(self._owner, values, len(self._names)).astype(float)

        battery_kw = by_home(bank.power_kw)
        demand_kw = flows.load_kw - flows.unserved_kw - flows.pv_kw + flows.curtailed_kw + battery_kw
        self._import_kwh += np.maximum(demand_kw, 0) * hours
        self._export_kwh += np.maximum(-demand_kw, 0) * hours
        self._renewable_kwh += float(np.maximum(flows.pv_kw - flows.curtailed_kw, 0).sum()) * hours
        if bank.quadratic_cost.any():
            cost = by_home(bank.quadratic_cost * bank.power_kw**2) * hours
            self._cost += cost
            result.cost = float(cost.sum())
        columns = {"battery_kw": battery_kw, "stored_kwh": by_home(bank.stored_kwh), "demand_kw": demand_kw}
        columns = vars(flows) | columns
        street = {key: float(values.sum()) for key, values in columns.items()}
        if islanded:
            street["demand_kw"] = 0.0
        self._peak_import_kw = max(self._peak_import_kw, street["demand_kw"])
        result.rows.append({"element": "neighbourhood", "name": "all", **street, "islanded": int(islanded)})
        keys = ("element", "name", *columns)
        homes = zip(self._names, *(values.tolist() for values in columns.values()), strict=True)
        result.rows += [dict(zip(keys, ("household", *home), strict=True)) for home in homes]
        state = "islanded" if islanded else f"{street['demand_kw']:.1f} kW from the grid"
        result.account = f"{state}, {street['stored_kwh']:.1f} kWh stored"
