"""Each microgrid plans for itself by a rolling-horizon MILP; the coordinator publishes prices and outages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from ...protocol.peers import DispatchPeerSlice
from ...scenarios.schemas.dispatch import DispatchScenario
from ...scenarios.schemas.microgrid import MicrogridScenario
from ..base import Part, Plant, Scheme, Summary
from ..charts import Figure
from ..true_site import SITE_COLUMNS
from .figures import dispatch_figures
from .methods import METHODS
from .plant import DispatchPlant

if TYPE_CHECKING:
    import pandas as pd


def supply_notes(scenario: MicrogridScenario) -> list[str]:
    """Names each microgrid whose load passes all that its devices and its tie line can give."""
    notes = []
    for entry in scenario.microgrids:
        firm_kw = sum(unit.max_kw for unit in entry.generators) + sum(unit.discharge_kw for unit in entry.batteries)
        net_kw = entry.load_kw.values - sum(unit.available_kw.values for unit in entry.renewables)
        short_kw = net_kw[: scenario.steps] - firm_kw - entry.connection.limit_kw
        if short_kw.max() > 0:
            notes.append(
                f"{entry.name} cannot serve all its load: in step {short_kw.argmax()} it needs "
                f"{short_kw.max():.4g} kW more than its devices and its connection can give."
            )
    return notes


def kwh_text(kwh: float) -> str:
    return f"{kwh:{',.2f' if kwh >= 1 else '.2g'}} kWh"


def unserved_sentence(summary: Summary) -> str:
    if not (unserved_kwh := summary.get("unserved_kwh")):
        return "All load was served."
    return f"{kwh_text(unserved_kwh)} of load was shed or went unserved."


def energy_table(summary: Summary) -> dict[str, float | str | None]:
    sites = summary.get("sites", {}).values()
    return {
        "cost": summary.get("cost"),
        "unserved (kWh)": summary.get("unserved_kwh"),
        "renewables (kWh)": summary.get("renewable_kwh"),
        "generators (kWh)": summary.get("thermal_kwh"),
        "tie line imports (kWh)": sum(site["import_kwh"] for site in sites),
        "tie line exports (kWh)": sum(site["export_kwh"] for site in sites),
    }


class Dispatch(Scheme[DispatchScenario]):
    """The `dispatch` scheme: the textbook MILP of a microgrid."""

    name = "dispatch"
    about = "Microgrids dispatch generators, batteries and load against the main grid's prices and outages"
    scenario_type = DispatchScenario
    methods = METHODS
    grid_faults = frozenset({"grid_outage", "renewable_outage", "disconnect"})
    columns: ClassVar[Mapping[str, str]] = {
        **SITE_COLUMNS,
        "exchange_kw": "Flow on the tie line, or for the grid from the main grid; an import is positive",
        "connected": "1 if the tie line was closed, or for the grid if it was up; else 0",
        "import_price": "What a kWh from the main grid cost",
        "export_price": "What a kWh to the main grid earned",
    }
    headline = "cost"

    def plant(self, scenario: DispatchScenario) -> Plant:
        return DispatchPlant(scenario, scenario.grid, self.methods[scenario.method].architecture)

    def peer_parts(self, scenario: DispatchScenario, parts: list[Part]) -> list[Part]:
        names = tuple(scenario.site_names())
        return [replace(part, setup=DispatchPeerSlice(**dict(part.setup), microgrids=names)) for part in parts]

    def notes(self, scenario: DispatchScenario) -> Sequence[str]:
        return supply_notes(scenario)

    def answer(self, scenario: DispatchScenario, summary: Summary) -> str:
        names = scenario.site_names()
        who = names[0] if len(names) == 1 else f"the {len(names)} microgrids"
        hours = summary["steps"] * scenario.step_hours
        return f"Running {who} for {hours:g} h cost {summary['cost'] or 0:,.2f}. {unserved_sentence(summary)}"

    def table(self, summary: Summary) -> Mapping[str, float | str | None]:
        return energy_table(summary)

    def figures(self, scenario: DispatchScenario, series: pd.DataFrame) -> Sequence[Figure]:
        return dispatch_figures(scenario.site_names(), series)
