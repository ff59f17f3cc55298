"""Shows how each data file was understood, so that a misreading is seen before a run and not after it."""

from collections.abc import Sequence

import numpy as np

from ..base.text import counted, figure
from ..scenarios.base import Scenario
from ..scenarios.series.field import Origin, Series, series_in
from .screen import say

_MOST_COLUMNS = 8


def show_files(scenario: Scenario) -> None:
    alike: dict[tuple[str, tuple[tuple[str, str], ...], str | int], list[tuple[Origin, Series]]] = {}
    for path, series in series_in(scenario):
        if origin := series.origin:
            alike.setdefault((origin.file, origin.facts, path[-1]), []).append((origin, series))
    for (file, facts, key), group in alike.items():
        say()
        say(f"{file}, as {key}", "bold")
        lines = [f"{label:<12}{text}" for label, text in facts]
        if filled := sum(origin.filled for origin, _ in group):
            lines.append(f"{'filled':<12}{counted(filled, 'hole')}")
        if elsewhere := sum(origin.holes_elsewhere for origin, _ in group):
            lines.append(f"{'not needed':<12}{counted(elsewhere, 'hole')} outside the period used")
        if len(group) > _MOST_COLUMNS:
            lines.append(f"{'columns':<12}{len(group):,} together: {_totals(scenario, [one for _, one in group])}")
        else:
            lines += [f"{'column':<12}{_named(origin, one)}: {_totals(scenario, [one])}" for origin, one in group]
        say("\n".join(f"  {line}" for line in lines))


def _named(origin: Origin, series: Series) -> str:
    scale = getattr(series.raw, "scale", 1)
    return origin.column if scale == 1 else f"{origin.column} × {scale:g}"


def _totals(scenario: Scenario, group: Sequence[Series]) -> str:
    """Over the simulated steps."""
    values = np.sum([series.values[: scenario.steps] for series in group], axis=0)
    lowest, highest = figure(float(values.min())), figure(float(values.max()))
    if group[0].quantity == "price":
        return f"mean {figure(float(values.mean()))} per kWh, from {lowest} to {highest}"
    return f"total {figure(float(values.sum() * scenario.step_hours))} kWh, peak {highest} kW, lowest {lowest} kW"
