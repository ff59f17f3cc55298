"""The `interconnected` scheme: its columns, notes and results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from ...base.text import counted
from ...models.interconnected.dc_flow import DcNetwork
from ...models.interconnected.per_unit import POOR_GAP
from ...scenarios.graph import Edge
from ...scenarios.schemas.interconnected import InterconnectedScenario
from ..base import Part, Plant, Scheme, Summary
from ..charts import Figure
from ..true_site import SITE_COLUMNS
from .figures import draw
from .methods import METHODS, peer_parts
from .per_unit import per_unit_of
from .plant import NetworkPlant

if TYPE_CHECKING:
    import pandas as pd

_CLOSED_GAP = 1e-4
_BOUND_SLACK = 0.01
"""Plans may miss the balance by the plant's tolerance, and so cost a little less than the bound."""


class Interconnected(Scheme[InterconnectedScenario]):
    """The `interconnected` scheme, after Hans et al."""

    name = "interconnected"
    about = "Microgrids trade over a transmission network whose lines only the coordinator knows"
    scenario_type = InterconnectedScenario
    methods = METHODS
    grid_faults = frozenset({"line_outage", "short_circuit", "disconnect", "renewable_outage"})
    columns: ClassVar[Mapping[str, str]] = {
        **SITE_COLUMNS,
        "connected": "1 if the microgrid's tie line, or the line, was closed, else 0",
        "cost": "The microgrid's or the line's cost in this step",
        "ordered_exchange_kw": "The import that the microgrid's controller set",
        "deviation_kw": "The import that the controller set, less the agreed one, by its own report",
        "flow_kw": "Flow on a line, from the first microgrid of `between` to the second",
    }
    headline = "cost"

    def plant(self, scenario: InterconnectedScenario) -> Plant:
        return NetworkPlant(scenario, self.methods[scenario.method].architecture)

    def peer_parts(self, scenario: InterconnectedScenario, parts: list[Part]) -> list[Part]:
        return peer_parts(scenario, parts)

    def power_line_ends(self, scenario: InterconnectedScenario) -> Sequence[Edge]:
        return [line.between for line in scenario.lines]

    def reference_objective(self, objective: float, central: Summary) -> float:
        """Central's `objective` is that of the relaxed problem, but a method may end by reporting its integer plans.

        Plans that cost less than central's bound on all integer plans can only be relaxed ones.
        """
        relaxed, bound = float(central["objective"]), central.get("central_bound")
        if bound is None or objective < bound - _BOUND_SLACK * abs(bound):
            return relaxed
        return max(relaxed, float(bound))

    def notes(self, scenario: InterconnectedScenario) -> Sequence[str]:
        terms, names = per_unit_of(scenario), scenario.site_names()
        parts = DcNetwork(names, scenario.lines).parts
        loops = len(scenario.lines) - len(names) + len(parts)
        notes = [
            f"The network has {counted(len(scenario.lines), 'line')}, {counted(len(parts), 'connected part')}"
            f" and {counted(loops, 'loop')}.",
            f"ρ and the tolerance follow from a base of {terms.base_kw:g} kW and {terms.base_price:g} per kWh.",
        ]
        if lonely := [names[part[0]] for part in parts if len(part) == 1]:
            notes.append(f"No line reaches {', '.join(lonely)}.")
        return notes

    def answer(self, scenario: InterconnectedScenario, summary: Summary) -> str:
        cost, unavoidable = summary["cost"] or 0.0, summary["unavoidable_cost"]
        words = (
            f"The microgrids traded {_traded_kwh(summary):,.5g} kWh, used {summary['renewable_kwh']:,.5g} kWh of "
            f"renewable and {summary['thermal_kwh']:,.5g} kWh of thermal energy, and cost {cost:,.6g}"
        )
        words += f", of which {unavoidable:,.6g} is renewable shortfall that no plan avoids." if unavoidable else "."
        if (gap := summary.get("central_gap")) is not None:
            words += f" Each plan is proved to lie within {gap:.3%} of the best"
            words += "; a higher tuning.node_limit may close that gap." if gap > _CLOSED_GAP else "."
        if (gap := summary.get("search_gap") or 0.0) > POOR_GAP:
            words += f" The search could not rule out that a plan lies up to {gap:.0%} above the best."
        return words

    def table(self, summary: Summary) -> Mapping[str, float | str | None]:
        cost, gap, search_gap = summary["cost"] or 0.0, summary.get("central_gap"), summary.get("search_gap")
        return {
            "total cost": cost,
            "cost without its unavoidable part": cost - summary["unavoidable_cost"],
            "renewable energy (kWh)": summary["renewable_kwh"],
            "thermal energy (kWh)": summary["thermal_kwh"],
            "traded energy (kWh)": _traded_kwh(summary),
            "transmission cost": round(summary["transmission_cost"], 12),
            **{f"cost of {name}": site["cost"] for name, site in summary["sites"].items()},
            "largest gap of a central plan (%)": None if gap is None else 100 * gap,
            "lower bound on central's first plan": summary.get("central_bound"),
            "largest gap left by the search (%)": None if search_gap is None else 100 * search_gap,
        }

    def figures(self, scenario: InterconnectedScenario, series: pd.DataFrame) -> Sequence[Figure]:
        return draw(scenario, series)


def _traded_kwh(summary: Summary) -> float:
    return round(float(sum(site["import_kwh"] for site in summary["sites"].values())), 9)
