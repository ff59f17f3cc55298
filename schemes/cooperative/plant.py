"""The feeder as the hub sees it: measurements out, set points in, and a true power flow at each step's end."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...models.cooperative.evaluation import Evaluator
from ...models.cooperative.model import Conditions, Objective
from ...protocol.cooperative import GROUP_OF, METERS
from ...protocol.messages import COORDINATOR
from ...scenarios.faults import GridOutage
from ...scenarios.schemas.cooperative import CooperativeScenario
from ..base import Architecture, Plant, StepResult
from ..grid import GridState
from ..set_points import check_keys, numbers
from .equipment import Equipment
from .model import feeder_model_of
from .physics import COLLAPSE, FeederState, blackout, settle
from .rows import step_rows

_TOTALS: dict[str, Objective] = {
    "import_kwh": "import",
    "export_kwh": "export",
    "renewable_kwh": "renewable",
    "thermal_kwh": "non_renewable",
    "profit": "profit",
}


class FeederPlant(Plant):
    """The plant of the `cooperative` scheme."""

    def __init__(self, scenario: CooperativeScenario, architecture: Architecture) -> None:
        self._scenario = scenario
        self._evaluator = Evaluator(feeder_model_of(scenario), scenario.step_hours)
        self._equipment = Equipment(scenario)
        self._devices = {device.name: index for index, device in enumerate(self._equipment.devices)}
        self._loads = {load.name: index for index, load in enumerate(scenario.loads)}
        self._metered = [METERS] if architecture == "distributed" and scenario.tuning.metered else []
        self._master = [] if architecture == "alone" else [COORDINATOR]
        self._central = architecture == "central"
        self._step = 0
        self._grid = GridState()
        self._shed = np.zeros(len(scenario.loads), np.bool_)
        self._island_held = False
        self._forecasting = True
        """Until a step has unfolded, controllers only have forecasts of it."""
        self._objectives: list[float] = []
        self._totals: dict[str, float] = dict.fromkeys([*_TOTALS, "losses_kwh", "shed_kwh"], 0.0)
        self._voltages_pu: list[float] = []
        self._invocations: list[dict[str, Any]] = []

    def begin(self, step: int, grid: GridState) -> None:
        self._step, self._grid = step, grid
        self._shed[:] = False
        self._island_held, self._forecasting = False, True
        self._equipment.begin(step, grid)

    def change(self, grid: GridState) -> Iterable[str]:
        self._note_truth()
        before, self._grid = self._grid, grid
        self._equipment.find_limits(self._step, grid)
        renewables = [
            each.name
            for each in self._scenario.renewables
            if before.renewable_out(each.name, each.source) != grid.renewable_out(each.name, each.source)
        ]
        return [*self._master, *self._metered, *(() if self._central else renewables)]

    def begin_round(self, round_: int) -> Iterable[str]:
        self._note_truth()
        scenario = self._scenario
        if round_ > 1 and self._forecasting and scenario.tuning.invocation != "initial_phase":
            self._forecasting = False
            if scenario.forecast_error or scenario.forecast != "perfect":
                return [*self._master, *self._metered, *scenario.site_names()]
        return self._metered

    def measure(self, name: str) -> Mapping[str, Any]:
        equipment = self._equipment
        if name in self._loads:
            return {}
        max_kw = equipment.expected_max_kw if self._forecasting else equipment.max_kw
        if (index := self._devices.get(name)) is not None:
            set_point = float(equipment.set_point[index])
            return {"set_point": set_point, "min_kw": float(equipment.min_kw[index]), "max_kw": float(max_kw[index])}
        conditions = self._conditions()
        load_kw = equipment.expected_load_kw if self._forecasting else equipment.load_kw
        if name == METERS:
            part = self._evaluator.live_part(conditions)
            return {
                "load_kw": load_kw * part.loads_live * ~self._shed,
                "device_kw": equipment.power_kw(expected=self._forecasting) * part.devices_live,
            }
        values: dict[str, Any] = {"prices": conditions.prices}
        if name == COORDINATOR:
            values |= {"island": conditions.island, "open_lines": sorted(conditions.open_lines)}
            values |= {"load_kw": load_kw, "shed": self._shed.tolist()}
            if self._central:
                values |= {"set_point": equipment.limited(equipment.set_point)}
                values |= {"min_kw": equipment.min_kw, "max_kw": max_kw}
        return values

    def apply(self, name: str, values: Mapping[str, Any]) -> None:
        if name in self._devices:
            check_keys(values, ["set_point"])
            if values:
                self._equipment.set_point[self._devices[name]] = numbers(values, "set_point", 1)[0]
        elif name in self._loads:
            check_keys(values, ["shed"])
            self._shed[self._loads[name]] = numbers(values, "shed", 1)[0] != 0
        elif name == COORDINATOR and self._central:
            check_keys(values, ["set_point", "shed", "hold_island"])
            set_point = numbers(values, "set_point", len(self._devices))
            shed, held = numbers(values, "shed", len(self._loads)), numbers(values, "hold_island", 1)
            self._shed, self._island_held = shed != 0, bool(held[0])
            if "set_point" in values:
                self._equipment.set_point = set_point
        elif name == COORDINATOR:
            check_keys(values, ["hold_island"])
            self._island_held = bool(numbers(values, "hold_island", 1)[0])
        elif values:
            raise ValueError(f"{name} has no device of its own; it orders its devices by message")

    def believe(self, name: str, values: Mapping[str, Any]) -> None:
        if self._step == 0 and name in GROUP_OF.values() and isinstance(round_ := values.get("round"), int):
            self._note_truth()
            value = values.get("objective")
            believed = value if isinstance(value, float) and np.isfinite(value) else None
            self._invocations.append({"round": round_, "group": name, "believed": believed, "true": None})

    def _note_truth(self) -> None:
        """The true objective after the last invocation, once its orders have had their time to arrive."""
        if self._invocations and self._invocations[-1]["true"] is None:
            self._invocations[-1]["true"] = self._value(self._settle())

    def advance(self) -> StepResult:
        self._note_truth()
        equipment, hours = self._equipment, self._scenario.step_hours
        outages = [fault for fault in self._grid.active if isinstance(fault, GridOutage)]
        if self._evaluator.survey.former and any(not each.announced for each in outages) and not self._island_held:
            state = blackout(self._evaluator, self._conditions(), "an unplanned island cannot last without the master")
        else:
            state = self._settle()
        true_kw = state.outcome.device_kw[0]
        flexible = slice(len(self._scenario.flexible_loads))
        unserved_kw = np.concatenate(
            [equipment.load_kw - state.conditions.load_kw, equipment.min_kw[flexible] - true_kw[flexible]]
        ).clip(min=0.0)
        shed_kw = float((equipment.load_kw * state.part.loads_live) @ self._shed)
        violations = [*equipment.violations(), *state.violations()]
        if state.trouble == COLLAPSE:
            violations.append(f"bus voltages collapse behind {state.part.network.buses[0]}")
        equipment.move_on(true_kw)
        self._count(state, shed_kw)
        return StepResult(
            rows=step_rows(self._scenario, equipment, state, unserved_kw, self._objectives[-1]),
            cost=self._value(state, "cost") if self._scenario.priced else None,
            unserved_kwh=hours * float(unserved_kw.sum()),
            imbalance_kwh=hours * state.imbalance_kw,
            violations=violations,
            degraded=[state.trouble] if state.trouble else [],
            account=self._account(state),
        )

    def summary(self) -> dict[str, Any]:
        objectives, scenario = self._objectives, self._scenario
        return {
            "objective": objectives[0] if objectives else None,
            "objective_name": scenario.objective,
            "objective_mean": sum(objectives) / len(objectives) if objectives else None,
            **self._totals,
            "profit": self._totals["profit"] if scenario.priced and scenario.grid.retail_price is not None else None,
            "voltage_min_pu": min(self._voltages_pu, default=None),
            "voltage_max_pu": max(self._voltages_pu, default=None),
            "invocations": [dict(invocation) for invocation in self._invocations],
        }

    def _conditions(self) -> Conditions:
        grid = self._scenario.grid
        tariff = (grid.import_price, grid.export_price, grid.retail_price)
        return Conditions(
            self._scenario.mode == "island" or self._grid.outage,
            self._grid.open_lines,
            np.where(self._shed, 0.0, self._equipment.load_kw),
            tuple(0.0 if price is None else float(price.values[self._step]) for price in tariff),
        )

    def _settle(self) -> FeederState:
        equipment = self._equipment
        return settle(self._evaluator, self._conditions(), equipment.power_kw(), equipment.min_kw, equipment.max_kw)

    def _value(self, state: FeederState, objective: Objective | None = None) -> float:
        return float(self._evaluator.value(state.conditions, state.outcome, objective)[0])

    def _count(self, state: FeederState, shed_kw: float) -> None:
        hours = self._scenario.step_hours
        self._objectives.append(self._value(state))
        for key, objective in _TOTALS.items():
            self._totals[key] += self._value(state, objective)
        self._totals["losses_kwh"] += hours * self._value(state, "losses")
        self._totals["shed_kwh"] += hours * shed_kw
        if state.lit:
            seen = [*self._voltages_pu, *state.outcome.flows.voltage_pu[0].tolist()]
            self._voltages_pu = [min(seen), max(seen)]

    def _account(self, state: FeederState) -> str:
        if not state.lit:
            return "blackout"
        counts = Counter({"dead buses": len(self._scenario.feeder.buses) - len(state.part.network.buses)})
        counts["loads shed"] = int(self._shed.sum())
        head = (
            f"{'island' if state.conditions.island else 'grid'}, {self._scenario.objective} {self._objectives[-1]:.4g}"
        )
        return ", ".join([head, *(f"{label}: {count}" for label, count in (+counts).items())])
