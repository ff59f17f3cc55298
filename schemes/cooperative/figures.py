"""The cooperative scheme's pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...base.record import Array
from ...scenarios.schemas.cooperative import CooperativeScenario
from ..charts import Edge, Figure, NetworkChart, Node, TimeChart, Trace, bands

if TYPE_CHECKING:
    import pandas as pd


class _Columns:
    """Picks columns of `timeseries.csv` by element and name."""

    def __init__(self, series: pd.DataFrame) -> None:
        self._series = series
        self._steps = int(series["step"].max()) + 1

    def each(self, column: str, *elements: str) -> dict[str, Array]:
        """A value a step for each name; NaN where there is none."""
        found = {}
        for name, rows in self._series[self._series["element"].isin(elements)].groupby("name", sort=False):
            values = found[str(name)] = np.full(self._steps, np.nan)
            values[rows["step"].to_numpy()] = rows[column].to_numpy(np.float64)
        return found

    def total(self, column: str, *elements: str) -> Array:
        return sum(self.each(column, *elements).values(), np.zeros(self._steps))


def feeder_figures(scenario: CooperativeScenario, series: pd.DataFrame) -> list[Figure]:
    columns = _Columns(series)
    island = bands("island", (columns.total("island", "feeder") > 0).tolist())
    stack = {
        "renewables": columns.total("power_kw", "renewable"),
        "generators": columns.total("power_kw", "generator"),
        "batteries (discharge)": -columns.total("power_kw", "battery"),
        "grid (import)": columns.total("power_kw", "feeder"),
        "unserved": columns.total("unserved_kw", "feeder"),
    }
    demand_kw = columns.total("power_kw", "load", "flexible_load") + stack["unserved"]
    dispatch = [Trace(name, values.tolist(), "stack") for name, values in stack.items() if values.any()]
    dispatch.append(Trace("demand and losses", (demand_kw + columns.total("loss_kw", "feeder")).tolist()))
    voltages = columns.each("voltage_pu", "bus")
    flows = columns.each("flow_kw", "line", "transformer")
    # A branch that is open at one end carries its no-load current, but must not be drawn as if it joined its buses.
    for branch in scenario.feeder.branches:
        if not branch.closed:
            flows[branch.name][:] = np.nan
    every_pu = np.array(list(voltages.values()))
    limits = zip(("lower limit", "upper limit"), scenario.feeder.voltage_band_pu, strict=True)
    extremes = [
        Trace("highest", np.fmax.reduce(every_pu).tolist()),
        Trace("lowest", np.fmin.reduce(every_pu).tolist()),
        *(Trace(name, [limit] * every_pu.shape[1], "dashed") for name, limit in limits),
    ]
    figures: list[Figure] = [
        TimeChart("Dispatch", "kW", dispatch, island),
        NetworkChart(
            "Feeder",
            "voltage (per unit)",
            [Node(bus, voltages[bus].tolist()) for bus in scenario.feeder.buses],
            [Edge(branch.name, branch.between, flows[branch.name].tolist()) for branch in scenario.feeder.branches],
        ),
        TimeChart("Bus voltages", "per unit", extremes, island),
    ]
    if stored := columns.each("stored_kwh", "battery"):
        traces = [Trace(name, values.tolist()) for name, values in stored.items()]
        figures.append(TimeChart("Stored energy", "kWh", traces, island))
    return figures
