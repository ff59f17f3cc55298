"""The `cooperative` scheme: its columns, notes and results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...scenarios.graph import Edge
from ...scenarios.schemas.cooperative import KIND_OF, CooperativeScenario
from ..base import Plant, Scheme, Summary
from ..charts import Figure
from .figures import feeder_figures
from .graph import adjacent_devices
from .methods import METHODS
from .rows import COLUMNS

if TYPE_CHECKING:
    import pandas as pd

_OBJECTIVES = {
    "import": ("Import", "kWh"),
    "export": ("Export", "kWh"),
    "losses": ("Losses", "kW"),
    "renewable": ("Renewable energy", "kWh"),
    "non_renewable": ("Non-renewable energy", "kWh"),
    "cost": ("Cost", ""),
    "profit": ("Profit", ""),
}


class Cooperative(Scheme[CooperativeScenario]):
    """The `cooperative` scheme, after Parol et al."""

    name = "cooperative"
    about = "Four group controllers take turns to optimise a low-voltage feeder, checked by AC power flow"
    scenario_type = CooperativeScenario
    methods = METHODS
    grid_faults = frozenset({"short_circuit", "line_outage", "renewable_outage", "grid_outage"})
    columns = COLUMNS
    headline = "objective_mean"

    def sizes(self, scenario: CooperativeScenario, step: int) -> Mapping[str, int]:
        devices = sum(len(getattr(scenario, field)) for field in KIND_OF)
        return {"horizon": 1, "loads": len(scenario.loads), "devices": devices}

    def plant(self, scenario: CooperativeScenario) -> Plant:
        # The plant needs power-grid-model, which listing and checking scenarios can do without.
        from .plant import FeederPlant

        return FeederPlant(scenario, self.methods[scenario.method].architecture)

    def graph_sites(self, scenario: CooperativeScenario) -> Sequence[str]:
        return [device.name for _, device in scenario.devices]

    def power_line_ends(self, scenario: CooperativeScenario) -> Sequence[Edge]:
        return adjacent_devices(scenario)

    def notes(self, scenario: CooperativeScenario) -> Sequence[str]:
        feeder, hours, steps = scenario.feeder, scenario.step_hours, scenario.steps
        load_kwh = hours * sum(load.load_kw.values[:steps].sum() for load in scenario.loads)
        available_kwh = hours * sum(each.available_kw.values[:steps].sum() for each in scenario.renewables)
        counts = {"buses": len(feeder.buses), "lines": len(feeder.lines), "transformers": len(feeder.transformers)}
        devices = {field.replace("_", " "): len(getattr(scenario, field)) for field in ("loads", *KIND_OF)}
        return [
            f"Objective {scenario.objective} in {scenario.mode} mode, on a feeder of {feeder.voltage_v:g} V.",
            *(f"{_listed(each).capitalize()}." for each in (counts, devices)),
            f"The loads draw {load_kwh:,.1f} kWh, and the renewables can give {available_kwh:,.1f} kWh.",
        ]

    def notices(self, scenario: CooperativeScenario) -> Sequence[str]:
        live = set(scenario.feeder.live_buses(scenario.feeder.source.bus))
        connected = [*scenario.loads, *(device for _, device in scenario.devices)]
        dead = [each.name for each in connected if each.bus not in live]
        return [f"Behind open lines, and so cut off from the source: {', '.join(dead)}"] if dead else []

    def answer(self, scenario: CooperativeScenario, summary: Summary) -> str:
        if summary.get("objective") is None:
            return "No step was completed."
        label, unit = _OBJECTIVES[scenario.objective]
        text = f"{label}: {summary['objective_mean']:.3f} {unit}".rstrip()
        if summary["steps"] > 1:
            text += f"{'' if unit == 'kW' else ' a step'} on average over {summary['steps']} steps"
        text += "."
        if summary["voltage_min_pu"] is not None:
            text += (
                f" Voltages lay between {summary['voltage_min_pu']:.3f} and {summary['voltage_max_pu']:.3f} per unit."
            )
        if summary["unserved_kwh"] > 1e-6:
            shed = f", {summary['shed_kwh']:.2f} kWh of it shed on purpose" if summary["shed_kwh"] else ""
            text += f" {summary['unserved_kwh']:.2f} kWh of load went unserved{shed}."
        return text

    def table(self, summary: Summary) -> Mapping[str, float | str | None]:
        return {
            "objective, mean of the steps": summary.get("objective_mean"),
            "losses (kWh)": summary.get("losses_kwh"),
            "import (kWh)": summary.get("import_kwh"),
            "export (kWh)": summary.get("export_kwh"),
            "renewable (kWh)": summary.get("renewable_kwh"),
            "generators (kWh)": summary.get("thermal_kwh"),
            "profit": summary.get("profit"),
            "lowest voltage (pu)": summary.get("voltage_min_pu"),
            "highest voltage (pu)": summary.get("voltage_max_pu"),
            "objective": summary.get("objective_name"),
        }

    def figures(self, scenario: CooperativeScenario, series: pd.DataFrame) -> Sequence[Figure]:
        return feeder_figures(scenario, series)


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{label}: {count}" for label, count in counts.items())
