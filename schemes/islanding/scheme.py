"""The `islanding` scheme: its columns, notes, results and figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import log
from typing import TYPE_CHECKING, ClassVar

from ...base.text import counted
from ...scenarios.schemas.islanding import IslandingScenario
from ..base import Part, Scheme, Summary
from ..charts import Figure, TimeChart, Trace, bands
from .methods import METHODS, has_numba, peer_parts
from .plant import IslandingPlant

if TYPE_CHECKING:
    import pandas as pd


class Islanding(Scheme[IslandingScenario]):
    """The `islanding` scheme, after Braun et al."""

    name = "islanding"
    about = "How long a neighbourhood of batteries can carry itself off the grid"
    scenario_type = IslandingScenario
    methods = METHODS
    grid_faults = frozenset({"grid_outage", "disconnect", "renewable_outage"})
    columns: ClassVar[Mapping[str, str]] = {
        "load_kw": "Load, served or not",
        "pv_kw": "PV power on offer",
        "unserved_kw": "Load that the island could not serve",
        "curtailed_kw": "Surplus that the island could not store",
        "battery_kw": "Charge minus discharge at the batteries' terminals",
        "stored_kwh": "Energy in the batteries at the step's end",
        "demand_kw": "Power drawn: by a household from the street, by the neighbourhood from the grid",
        "islanded": "1 if the neighbourhood spent the step off the grid, else 0",
    }
    headline = "islanded_steps"

    def plant(self, scenario: IslandingScenario) -> IslandingPlant:
        return IslandingPlant(scenario, self.methods[scenario.method].architecture)

    def peer_parts(self, scenario: IslandingScenario, parts: list[Part]) -> list[Part]:
        return peer_parts(scenario, parts)

    def objective_caveat(self, summary: Summary, central: Summary) -> str:
        own, best = (run.get("first_plan_islanding_steps") for run in (summary, central))
        if own is None or best is None or own == best:
            return ""
        return f"its first plan covers {counted(own, 'step')} off the grid, and central's covers {best}"

    def notes(self, scenario: IslandingScenario) -> Sequence[str]:
        homes, hours = scenario.households, scenario.step_hours
        batteries = [battery for home in homes for battery in home.batteries]
        load_kwh = sum(home.load_kw.values[: scenario.steps].sum() for home in homes) * hours
        pv_kwh = sum(home.pv_kw.values[: scenario.steps].sum() for home in homes) * hours
        notes = [
            f"{counted(len(homes), 'household')} with {load_kwh:,.1f} kWh of load and {pv_kwh:,.1f} kWh of PV.",
            f"{counted(len(batteries), 'battery', 'batteries')} with room for "
            f"{sum(battery.capacity_kwh for battery in batteries):,.1f} kWh, "
            f"holding {sum(battery.initial_kwh for battery in batteries):,.1f} kWh at the start.",
        ]
        if scenario.disconnect_step is None:
            return [*notes, "No disconnection is planned, so the goal is a flat load."]
        notes.append(f"The switch opens at step {scenario.disconnect_step}.")
        longest = min(scenario.horizon, scenario.max_islanding_steps or scenario.horizon)
        if "kappa" in self.methods[scenario.method].defaults and batteries and longest > 1:
            worst_in = min(battery.charge_efficiency for battery in batteries)
            worst_out = min(battery.discharge_efficiency for battery in batteries)
            least = abs(log(worst_in * worst_out) / log((longest - 1) / longest))
            verdict = "meets" if scenario.tuning.kappa > least else "misses"
            notes.append(
                f"The paper's condition (14) asks for kappa > {least:.3g} for windows of up to {longest} steps; "
                f"kappa = {scenario.tuning.kappa:g} {verdict} it."
            )
        return notes

    def notices(self, scenario: IslandingScenario) -> Sequence[str]:
        notices = []
        if self.methods[scenario.method].architecture != "central" and not has_numba():
            notices.append("numba is not installed, so households plan with OSQP: the same results, more slowly.")
        if scenario.disconnect_step is not None and scenario.disconnect_step >= scenario.length:
            notices.append(
                f"disconnect_step {scenario.disconnect_step} lies beyond every plan of this run, "
                f"which sees up to step {scenario.length - 1}: raise steps or horizon."
            )
        return notices

    def answer(self, scenario: IslandingScenario, summary: Summary) -> str:
        promised, achieved = summary["islanding_steps"], summary["islanded_steps"]
        first = summary["islanding_from_step"]
        sentences = []
        if promised is not None:
            length = _duration(scenario, promised)
            if summary.get("islanding_at_least"):
                short_of_data = scenario.horizon_at(min(first, summary["steps"] - 1)) < scenario.horizon
                advice = "bring longer series" if short_of_data else "raise horizon"
                length = f"at least {length} from step {first}: the plan ends there, so {advice} to see further"
            else:
                length += f" from step {first}, {'' if summary['islanding_proved'] else 'not '}proved the longest"
            sentences.append(f"The neighbourhood can carry itself for {length}.")
        if first is not None and first < summary["steps"]:
            subject = "It" if sentences else "The neighbourhood"
            length = _duration(scenario, achieved)
            cut = ", until the run ended" if first + achieved == summary["steps"] else ""
            sentences.append(f"{subject} stayed off the grid with all load served for {length}{cut}.")
        if summary["unserved_kwh"]:
            sentences.append(f"{summary['unserved_kwh']:.4g} kWh of load went unserved.")
        if sentences:
            return " ".join(sentences)
        if summary["objective"] is None:
            return "The neighbourhood stayed on the grid, and no plan was agreed."
        return (
            "The neighbourhood stayed on the grid and flattened its load: "
            f"the first plan's squared deviations and private costs add up to {summary['objective']:.4g}."
        )

    def table(self, summary: Summary) -> Mapping[str, float | str | None]:
        promised, proved = summary["islanding_steps"], "yes" if summary["islanding_proved"] else "no"
        proved = "no, the plan ends" if summary.get("islanding_at_least") else proved
        return {
            "promised islanding (steps)": promised,
            "proved the longest": None if promised is None else proved,
            "achieved islanding (steps)": summary["islanded_steps"],
            "peak from the grid (kW)": summary["peak_import_kw"],
            "first plan's objective (kW²)": summary["objective"],
        }

    def figures(self, scenario: IslandingScenario, series: pd.DataFrame) -> Sequence[Figure]:
        street = series[series["element"] == "neighbourhood"]
        islanded = bands("islanded", (street["islanded"] == 1).tolist())
        demand = [
            Trace("Without batteries", (street["load_kw"] - street["pv_kw"]).tolist(), "dashed"),
            Trace("From the grid", street["demand_kw"].tolist()),
        ]
        if street["unserved_kw"].any():
            demand.append(Trace("Unserved", street["unserved_kw"].tolist()))
        capacity_kwh = sum(battery.capacity_kwh for home in scenario.households for battery in home.batteries)
        energy = [
            Trace("Stored", street["stored_kwh"].tolist()),
            Trace("Capacity", [capacity_kwh] * len(street), "dashed"),
        ]
        return [
            TimeChart("The neighbourhood's demand", "kW", demand, islanded),
            TimeChart("Energy in all batteries", "kWh", energy, islanded),
        ]


def _duration(scenario: IslandingScenario, steps: int) -> str:
    hours = round(steps * scenario.step_hours, 2)
    return f"{hours:g} hour{'' if hours == 1 else 's'} ({counted(steps, 'step')})"
