"""The pictures of Hans et al.'s Figure 3: each microgrid's dispatch, the stored energy and the lines' flows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...scenarios.schemas.interconnected import InterconnectedScenario
from ..charts import Edge, Figure, NetworkChart, Node, TimeChart, Trace, bands

if TYPE_CHECKING:
    import pandas as pd

_MOST_STACKS = 12
_STACK = (
    ("Renewable", "renewable_kw", 1),
    ("Thermal", "generator_kw", 1),
    ("Storage", "battery_kw", -1),
    ("Import", "exchange_kw", 1),
    ("Unserved", "unserved_kw", 1),
)


def draw(scenario: InterconnectedScenario, series: pd.DataFrame) -> list[Figure]:
    def rows_of(element: str) -> dict[str, pd.DataFrame]:
        return {str(name): rows for name, rows in series[series["element"] == element].groupby("name", sort=False)}

    sites, lines = rows_of("microgrid"), rows_of("line")
    outages = [band for name, rows in lines.items() for band in bands(f"{name} open", list(rows["connected"] == 0))]
    figures: list[Figure] = []
    if lines:
        nodes = [Node(name, rows["exchange_kw"].where(rows["connected"] == 1).tolist()) for name, rows in sites.items()]
        edges = [
            Edge(line.name, line.between, rows["flow_kw"].where(rows["connected"] == 1).tolist())
            for line, rows in zip(scenario.lines, lines.values(), strict=True)
        ]
        flows = [Trace(name, rows["flow_kw"].tolist()) for name, rows in lines.items()]
        figures += [NetworkChart("Network", "Import (kW)", nodes, edges), TimeChart("Line flows", "kW", flows, outages)]
    for name, rows in list(sites.items())[:_MOST_STACKS]:
        stack = [Trace(label, (sign * rows[key]).tolist(), "stack") for label, key, sign in _STACK if rows[key].any()]
        shaded = outages + bands("disconnected", list(rows["connected"] == 0))
        figures.append(
            TimeChart(f"Dispatch of {name}", "kW", [*stack, Trace("Load", rows["load_kw"].tolist())], shaded)
        )
    stored = [Trace(name, rows["stored_kwh"].tolist()) for name, rows in sites.items() if rows["stored_kwh"].any()]
    if stored:
        figures.append(TimeChart("Stored energy", "kWh", stored, outages))
    return figures
