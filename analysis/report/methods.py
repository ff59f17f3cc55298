"""The report's figures that serve to compare methods: the communication graph, and the gap to the central twin."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Mapping
from math import isclose
from pathlib import Path
from typing import TYPE_CHECKING

from ...base.text import figure
from ...scenarios.base import Scenario
from ...scenarios.own_methods import is_path
from ...scenarios.writing.spreadsheet import read_table
from ...schemes.base import Summary
from ...schemes.registry import find_scheme, scheme_names
from ...testbed.store.run_folder import BASELINES, ROUNDS
from ..outcome import with_twins
from ..pages import Plot
from ..plots.gap import gap_plots
from ..plots.graph import LinkTraffic, graph_plot

if TYPE_CHECKING:
    import pandas as pd

_VISIBLE_GAP = 1e-3
_BY_LINK = """
SELECT sender, receiver, count(*), sum(fate = 'dropped'), sum(bytes) FROM messages
WHERE fate != 'refused' GROUP BY sender, receiver
"""


def communication_plots(scenario: Scenario, roles: Mapping[str, str], journal: sqlite3.Connection) -> list[Plot]:
    """Draws the graph that the scenario states, or else the links that a method without a coordinator used."""
    scheme = find_scheme(scenario.scheme)
    graph = scheme.stated_graph(scenario)
    if graph is None and not roles.keys() <= set(scheme.graph_sites(scenario)):
        return []
    rows = journal.execute(_BY_LINK)
    traffic = {(one, other): LinkTraffic(*counts) for one, other, *counts in rows if one != other}
    if not traffic:
        return []
    place = {name: index for index, name in enumerate(roles)}
    pairs = [edge for edge in (*(graph.edges() if graph else ()), *traffic) if set(edge) <= place.keys()]
    edges = dict.fromkeys((one, other) if place[one] < place[other] else (other, one) for one, other in pairs)
    return [graph_plot(list(roles), list(edges), traffic)]


def central_gap_plots(folder: Path, summary: Summary, remarks: list[str]) -> list[Plot]:
    """Draws the run and its twins, if they reported plans. `remarks` gets a sentence for each that needs one."""
    central = summary.get("baselines", {}).get("central")
    if central is None or central.get("objective") is None or summary["scheme"] not in scheme_names():
        return []
    folders = [folder, *(folder / BASELINES / name for name in summary["baselines"])]
    runs = {}
    for (name, run), place in zip(with_twins(summary).items(), folders, strict=True):
        if run["status"] == "failed" or not (place == folder or re.fullmatch(r"[\w-]+", place.name)):
            continue
        if not len(rows := _first_step(place)):
            if place == folder and is_path(run["method"]):
                remarks.append(f"The gap to central is not drawn for {name}: not every site gave a PlanReport.")
        elif caveat := find_scheme(summary["scheme"]).objective_caveat(run, central):
            remarks.append(f"The gap to central is not drawn for {name}: {caveat}.")
        else:
            runs[name] = rows
            if place == folder:
                remarks += _other_reference(run, central, float(rows["objective"].iloc[-1]))
    return gap_plots(runs, central["objective"]) if runs else []


def _other_reference(run: Summary, central: Summary, last: float) -> list[str]:
    """Explains a gap that stays open because a user's method ends with plans of another kind than central's."""
    scheme = find_scheme(run["scheme"])
    reference = scheme.reference_objective(last, central)
    if run["method"] in scheme.methods or isclose(reference, central["objective"], rel_tol=_VISIBLE_GAP):
        return []
    return [
        f"The gap is drawn to central's objective, {figure(central['objective'])}. The last plans of {run['method']}"
        f" have {figure(last)}, and the fair comparison for them is central's {figure(reference)}."
    ]


def _first_step(folder: Path) -> pd.DataFrame:
    table = read_table(folder / ROUNDS, ["stopped", "reporter"])
    if "constraint_error_kw" not in table:
        return table[:0]
    return table[(table["step"] == 0) & table["constraint_error_kw"].notna()]
