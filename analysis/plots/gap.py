"""How far each round's plans are from the central one, against rounds, bytes and virtual time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.record import Array
from ...base.text import figure
from ..pages import PALETTE, Plot, label, numbers

if TYPE_CHECKING:
    import pandas as pd

_MOST_POINTS = 1500
_LEAST_SHOWN = 1e-6
"""Smaller values are drawn at this one, because a logarithmic axis has no zero."""
_EFFORTS = {
    "rounds": ("round", 1.0, "Round"),
    "bytes": ("bytes", 1e-3, "Sent (kB)"),
    "virtual time": ("time_ms", 1e-3, "Virtual time (s)"),
}


def gap_plots(runs: Mapping[str, pd.DataFrame], central: float) -> list[Plot]:
    """`runs` has, by name, the rows of `rounds.csv` that the hub worked out for the first step."""
    runs = {name: rows.iloc[_thinned(len(rows))] for name, rows in runs.items()}
    # A share of an objective that is next to nothing says nothing.
    relative = abs(central) > 1e-6 * max(float(rows["objective"].abs().max()) for rows in runs.values())
    unit = abs(central) / 100 if relative else 1.0
    gaps = {name: np.abs(rows["objective"].to_numpy(np.float64) - central) / unit for name, rows in runs.items()}
    y_label = "Distance from central's objective" + (" (%)" if relative else "")
    note = f"Of the first step, in which central's objective is {figure(float(central))}."
    plots = [
        _lines(f"Gap to central against {effort}", runs, effort, gaps, y_label, note if effort == "rounds" else "")
        for effort in _EFFORTS
    ]
    errors = {name: rows["constraint_error_kw"].to_numpy(np.float64) for name, rows in runs.items()}
    if any((values > _LEAST_SHOWN).any() for values in errors.values()):
        caution = "A small gap counts only once this is small too. Zero is drawn at the bottom."
        plots.append(_lines("Constraint error against rounds", runs, "rounds", errors, "Error (kW)", caution))
    return plots


def _thinned(count: int) -> Any:
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int))


def _lines(
    title: str, runs: Mapping[str, pd.DataFrame], effort: str, values: Mapping[str, Array], y_label: str, note: str
) -> Plot:
    column, scale, x_label = _EFFORTS[effort]
    traces = [
        {
            "name": label(name),
            "x": numbers((rows[column] * scale).tolist()),
            "y": numbers(np.maximum(values[name], _LEAST_SHOWN).tolist()),
            "mode": "lines+markers" if len(rows) <= 60 else "lines",
            "marker": {"size": 4},
            "line": {"color": colour, "width": 1.8},
            "hovertemplate": "%{x:,.5~g}: %{y:.3~g}",
        }
        for (name, rows), colour in zip(runs.items(), PALETTE, strict=False)
    ]
    x_axis = {"title": {"text": x_label}, "rangemode": "tozero", "showgrid": False}
    y_axis = {"title": {"text": y_label}, "type": "log", "exponentformat": "power", "dtick": 1}
    return Plot(title, traces, {"xaxis": x_axis, "yaxis": y_axis, "showlegend": True}, note)
