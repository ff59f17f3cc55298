"""What runs in the hub: the scenario's keys, the plant, the cast and the words for the results."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt

import gridlet
from gridlet import Ack, Contract, GridState, Method, Part, Route, StepResult, TimeChart, Trace, common_setup

from .control import ChargerSetup, CoordinatorSetup, Grant, Poll, Wish

if TYPE_CHECKING:
    import pandas as pd

CONTRACT = Contract(
    Route(Poll, "coordinator", "charger"),
    Route(Wish, "charger", "coordinator"),
    Route(Grant, "coordinator", "charger"),
    Route(Ack, "charger", "coordinator"),
)


class Site(gridlet.Record):
    name: str
    wish_kw: gridlet.PowerSeries


class CarPark(gridlet.Scenario):
    scheme: Literal["charging"]
    method: Literal["fair", "central", "alone"] = "fair"
    horizon: PositiveInt = 1
    limit_kw: PositiveFloat
    chargers: tuple[Site, ...] = Field(min_length=1)

    def site_names(self) -> Sequence[str]:
        return [site.name for site in self.chargers]


class CarParkPlant(gridlet.Plant):
    def __init__(self, scenario: CarPark) -> None:
        self._scenario = scenario
        self._charged_kwh = 0.0

    def begin(self, step: int, grid: GridState) -> None:
        self._wish_kw = {site.name: max(float(site.wish_kw.values[step]), 0) for site in self._scenario.chargers}
        self._ordered_kw = dict.fromkeys(self._wish_kw, 0.0)

    def change(self, grid: GridState) -> Iterable[str]:
        return ()

    def measure(self, name: str) -> Mapping[str, Any]:
        if name == "coordinator":
            return self._wish_kw if self._scenario.method == "central" else {}
        return {"wish_kw": self._wish_kw[name]}

    def apply(self, name: str, values: Mapping[str, Any]) -> None:
        own = self._wish_kw if self._scenario.method == "central" else [name]
        if not all(key in own and isinstance(kw, int | float) and kw >= 0 for key, kw in values.items()):
            raise ValueError("a set point is the name of the controller's own charger, with a power of 0 or more")
        self._ordered_kw.update(values)

    def believe(self, name: str, values: Mapping[str, Any]) -> None:
        """Nothing that these controllers believe goes into the summary."""

    def advance(self) -> StepResult:
        result, hours = StepResult(), self._scenario.step_hours
        drawn_kw = {name: min(self._ordered_kw[name], wish_kw) for name, wish_kw in self._wish_kw.items()}
        total_kw = sum(drawn_kw.values())
        result.rows = [{"element": "charger", "name": name, "drawn_kw": kw} for name, kw in drawn_kw.items()]
        result.unserved_kwh = (sum(self._wish_kw.values()) - total_kw) * hours
        if total_kw > 1.001 * self._scenario.limit_kw:
            result.violations.append(f"line to the car park carries {total_kw:.1f} kW")
        self._charged_kwh += total_kw * hours
        return result

    def summary(self) -> dict[str, Any]:
        return {"charged_kwh": self._charged_kwh}


class Charging(gridlet.Scheme[CarPark]):
    name = "charging"
    about = "Car chargers share one connection"
    scenario_type = CarPark
    methods: ClassVar[Mapping[str, Method]] = {
        "fair": Method("The coordinator polls the chargers and grants fair shares", "ours", CONTRACT),
        "central": Method("One controller that knows every wish", "ours", Contract()),
        "alone": Method("Every charger keeps to an equal share", "ours", Contract()),
    }
    grid_faults = frozenset()
    columns: ClassVar[Mapping[str, str]] = {"drawn_kw": "Power that the charger drew"}
    headline = "charged_kwh"

    def cast(self, scenario: CarPark) -> Sequence[Part]:
        names, alone = tuple(scenario.site_names()), scenario.method == "alone"
        setup = CoordinatorSetup(**common_setup(scenario, "coordinator"), chargers=names, limit_kw=scenario.limit_kw)
        if scenario.method == "central":
            return [Part("coordinator", "gridlet_charging.control:Central", setup)]
        parts = [] if alone else [Part("coordinator", "gridlet_charging.control:Coordinator", setup)]
        for name in names:
            own = ChargerSetup(**common_setup(scenario, name), safe_kw=scenario.limit_kw / len(names), alone=alone)
            parts.append(Part("charger", "gridlet_charging.control:Charger", own))
        return parts

    def plant(self, scenario: CarPark) -> CarParkPlant:
        return CarParkPlant(scenario)

    def answer(self, scenario: CarPark, summary: Mapping[str, Any]) -> str:
        return f"The cars got {summary['charged_kwh']:.1f} kWh and went without {summary['unserved_kwh']:.1f} kWh."

    def table(self, summary: Mapping[str, Any]) -> Mapping[str, float]:
        return {"charged (kWh)": summary["charged_kwh"]}

    def figures(self, scenario: CarPark, series: "pd.DataFrame") -> Sequence[TimeChart]:
        stack = [Trace(str(name), rows["drawn_kw"].tolist(), "stack") for name, rows in series.groupby("name")]
        return [TimeChart("Power drawn", "kW", stack)]
