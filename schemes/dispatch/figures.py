"""Pictures of microgrids on the main grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..charts import Band, TimeChart, Trace, bands

if TYPE_CHECKING:
    import pandas as pd

_MOST_STACKS = 6


def outage_bands(series: pd.DataFrame) -> list[Band]:
    return bands("grid outage", (series.loc[series["element"] == "grid", "connected"] == 0).tolist())


def rows_of(series: pd.DataFrame, name: str) -> pd.DataFrame:
    return series[(series["element"] == "microgrid") & (series["name"] == name)]


def dispatch_figures(names: Sequence[str], series: pd.DataFrame) -> list[TimeChart]:
    """A stack for each microgrid, or one for all if they are many; then storage and prices."""
    outages = outage_bands(series)
    if len(names) <= _MOST_STACKS:
        groups = {name: rows_of(series, name) for name in names}
    else:
        total = series[series["element"] == "microgrid"].groupby("step").sum(numeric_only=True)
        groups = {f"all {len(names)} microgrids": total}
    charts = [_stack(name, rows, outages) for name, rows in groups.items()]
    stored = [Trace(name, rows["stored_kwh"].tolist()) for name, rows in groups.items() if rows["stored_kwh"].any()]
    if stored:
        charts.append(TimeChart("Stored energy", "kWh", stored, outages))
    grid = series[series["element"] == "grid"]
    prices = [Trace(label, grid[f"{label}_price"].tolist()) for label in ("import", "export")]
    return [*charts, TimeChart("The main grid's prices", "per kWh", prices, outages)]


def _stack(name: str, rows: pd.DataFrame, outages: list[Band]) -> TimeChart:
    layers = {
        "renewables": rows["renewable_kw"],
        "generators": rows["generator_kw"],
        "batteries": -rows["battery_kw"],
        "tie line": rows["exchange_kw"],
        "unserved": rows["unserved_kw"],
    }
    traces = [Trace(label, kw.tolist(), "stack") for label, kw in layers.items() if kw.abs().max() > 1e-9]
    cut_off = bands("disconnected", (rows["connected"] == 0).tolist())
    return TimeChart(f"Dispatch of {name}", "kW", [*traces, Trace("load", rows["load_kw"].tolist())], outages + cut_off)
