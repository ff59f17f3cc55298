"""How the negotiations went: the rounds of each step, and the residuals of each round."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import ceil, log10
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.record import Array
from ..pages import BLUE, GREEN, GREY, ORANGE, RED, Plot, label, numbers
from .time import StepAxis

if TYPE_CHECKING:
    import pandas as pd

_MOST_FRAMES = 200
_MOST_STOPS = 20
_MOST_REPORTERS = 30
_MOST_ROUNDS = 20_000
"""Over all frames."""
_RESIDUALS = {"primal_residual": ("primal residual", BLUE), "dual_residual": ("dual residual", ORANGE)}
_OBJECTIVE = {"objective": ("objective", GREEN)}
_ERROR = {"constraint_error_kw": ("constraint error", RED)}


def rounds_plot(rounds: Sequence[int], degraded: Sequence[bool], axis: StepAxis) -> Plot:
    counts, flags = np.array(rounds, np.float64), np.array(degraded, bool)
    kinds = (("agreed", BLUE, ~flags), ("degraded", ORANGE, flags))
    data = [
        axis.bars(axis.means(np.where(chosen, counts, np.nan if axis.stride == 1 else 0)))
        | {"name": name, "marker": {"color": colour}}
        for name, colour, chosen in kinds
        if chosen.any()
    ]
    y_axis = {"title": {"text": "Rounds"}} | ({"dtick": 1} if counts.max() < 6 else {})
    layout = axis.layout() | {"yaxis": y_axis, "barmode": "stack", "showlegend": True}
    return Plot("Rounds in each step", data, layout | {"bargap": 0.15 * (axis.steps <= 100)}, axis.note)


def convergence_plots(table: pd.DataFrame) -> list[Plot]:
    """From `rounds.csv`. A method gets the figures for which it reports numbers."""
    # Runs of earlier releases lack these columns.
    table = table.assign(
        reporter=table.get("reporter", ""), constraint_error_kw=table.get("constraint_error_kw", np.nan)
    )
    # In a step for which the hub has worked the objective out, what controllers believe of it is left out.
    of_hub = table["constraint_error_kw"].notna()
    judged = table.assign(reporter=table["reporter"].mask(of_hub, ""))[
        of_hub | ~table["step"].isin(table["step"][of_hub])
    ]
    plots = [
        _by_round(table, "Residuals by round", "Residual (in the method's unit)", _RESIDUALS, log=True),
        _by_round(judged, "Objective by round", "Objective (in the scheme's unit)", _OBJECTIVE, log=False),
        _by_round(judged, "Constraint error by round", "Error (kW)", _ERROR, log=True),
    ]
    return [plot for plot in plots if plot is not None]


def _by_round(
    table: pd.DataFrame, title: str, y_label: str, lines: Mapping[str, tuple[str, str]], *, log: bool
) -> Plot | None:
    columns = {key: table[key].to_numpy(np.float64) for key in lines}
    if log:
        columns = {key: np.where(values > 0, values, np.nan) for key, values in columns.items()}
    columns = {key: values for key, values in columns.items() if np.isfinite(values).any()}
    if not columns:
        return None
    told = np.isfinite(list(columns.values())).sum(axis=0) > 0
    step_of, round_of, stopped, reporter = (table[key].to_numpy() for key in ("step", "round", "stopped", "reporter"))
    steps, starts = np.unique(step_of, return_index=True)
    rows_of = dict(zip(steps.tolist(), np.split(np.arange(len(table)), starts[1:]), strict=True))
    rows_of = {step: rows for step, rows in rows_of.items() if told[rows].any()}
    if all(told[rows].sum() < 2 for rows in rows_of.values()):
        return None
    # It opens on the step with the most to see: a long negotiation may still be a flat line.
    longest = max(rows_of, key=lambda step: max(len(np.unique(values[rows_of[step]])) for values in columns.values()))
    shown = sorted({*list(rows_of)[:: ceil(len(rows_of) / _MOST_FRAMES)], longest, max(rows_of)})
    frames = []
    for step in shown:
        rows = rows_of[step]
        why = "; ".join(dict.fromkeys(filter(None, stopped[rows])))
        names = list(dict.fromkeys(reporter[rows[told[rows]]]))[:_MOST_REPORTERS]
        most = max(_MOST_ROUNDS // len(shown) // len(names), 100 // len(names), 10)
        kept = {name: _thinned(rows[reporter[rows] == name], most) for name in names}
        data = [_apart(kept, round_of, values) for values in columns.values()]
        ends = [row for row in rows.tolist() if stopped[row]][-_MOST_STOPS:]
        data.append({"x": round_of[ends].tolist(), "y": [1] * len(ends), "text": [label(stopped[row]) for row in ends]})
        frames.append({"step": step, "caption": f"step {step}" + (f": {why:.120}" if why else ""), "data": data})
    style = {"mode": "lines+markers", "marker": {"size": 4}, "hovertemplate": "%{y:.5~g} %{text}"}
    traces: list[dict[str, Any]] = [
        style | {"name": lines[key][0], "line": {"color": lines[key][1], "width": 1.8}} for key in columns
    ]
    stops = {"name": "end of a phase", "mode": "markers", "yaxis": "y2", "hovertemplate": "%{text}<extra></extra>"}
    traces.append(stops | {"marker": {"symbol": "triangle-down", "size": 8, "color": GREY}, "cliponaxis": False})
    y_axis: dict[str, Any] = {"title": {"text": y_label}}
    if log:
        y_axis |= {"type": "log", "exponentformat": "power", "range": _decades(np.array(list(columns.values())))}
    x_axis = {"title": {"text": "Round"}, "tickformat": ",d", "showgrid": False, "rangemode": "tozero"}
    x_axis_ticks = {"dtick": 1} if round_of.max() <= 12 else {}
    layout = {"xaxis": x_axis | x_axis_ticks, "yaxis": y_axis, "hovermode": "x unified", "showlegend": True}
    layout["yaxis2"] = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    note = f"The slider has {len(shown)} of {len(rows_of):,} steps." if len(shown) < len(rows_of) else ""
    if (reporters := len(set(reporter[told]))) > 1:
        which = f"the first {_MOST_REPORTERS} of " * (reporters > _MOST_REPORTERS)
        note = f"{note} Each of {which}the {reporters:,} controllers that reported has a line of its own.".strip()
        layout["hovermode"] = "closest"
    return Plot(title, traces, layout, note, frames=frames, opening_frame=shown.index(longest))


def _apart(rows_of: Mapping[str, Any], round_of: Any, values: Array) -> dict[str, Any]:
    """One trace with a line for each reporter. Plotly breaks a line at None."""
    line: dict[str, Any] = {"x": [], "y": [], "text": []}
    for name, rows in rows_of.items():
        line["x"] += [None, *round_of[rows].tolist()]
        line["y"] += [None, *numbers(values[rows].tolist())]
        line["text"] += [label(name)] * (len(rows) + 1)
    return {key: points[1:] for key, points in line.items()} | ({} if len(rows_of) > 1 else {"text": ""})


def _thinned(rows: Any, most: int) -> Any:
    return np.union1d(rows[:: ceil(len(rows) / most)], rows[-1:])


def _decades(values: Array) -> list[float]:
    """One range for all steps, so that they can be compared. Rounding noise at the bottom is cut off."""
    known = values[np.isfinite(values)]
    top = log10(known.max())
    return [max(log10(known.min()), top - 10) - 0.3, top + 0.3]
