"""Figures over the steps of a run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.record import Array
from ...schemes.charts import Band, TimeChart, Trace
from ..pages import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, PINK, RED, SKY, Plot, label, numbers, translucent

_MOST_POINTS = 1500
_MOST_NAMED_LINES = 14
_CROWD_POINTS = 60_000
_MOST_BANDS = 200
_VALUE = "%{y:,.5~g}"
_USUAL_COLOURS = {
    "unserved|shed": RED,
    "renewable|pv|solar|wind": GREEN,
    "thermal|generator": ORANGE,
    "batter|storage": SKY,
    "import|grid|tie": BLUE,
}


@dataclass(frozen=True)
class StepAxis:
    """The horizontal axis that all such figures share. A step is drawn from half before its number to half after."""

    steps: int
    step_minutes: float | None = None
    start: datetime | None = None

    @property
    def stride(self) -> int:
        """How many steps one point stands for."""
        return max(ceil(self.steps / _MOST_POINTS), 1)

    @property
    def note(self) -> str:
        return f"Each point is the mean of {self.stride} steps." if self.stride > 1 else ""

    def means(self, values: ArrayLike) -> Array:
        each = np.asarray(values, np.float64)
        if self.stride == 1 or not len(each):
            return each
        starts = np.arange(0, len(each), self.stride)
        known = np.isfinite(each)
        with np.errstate(invalid="ignore"):
            means: Array = np.add.reduceat(np.where(known, each, 0), starts) / np.add.reduceat(known * 1.0, starts)
        return means

    def bars(self, points: Array) -> dict[str, Any]:
        """Of what `means` gave."""
        y = numbers(points.tolist())
        return {"type": "bar", "x0": (self.stride - 1) / 2, "dx": self.stride, "y": y, "hovertemplate": _VALUE}

    def stairs(self, values: ArrayLike) -> dict[str, Any]:
        """With a point beyond each end, out of sight, so that the first and last steps get their full width."""
        y = numbers(self.means(values).tolist())
        place = {"x0": (self.stride - 1) / 2 - self.stride, "dx": self.stride}
        return {"type": "scatter", "mode": "lines", **place, "y": [*y[:1], *y, *y[-1:]], "hovertemplate": _VALUE}

    def caption(self, step: int) -> str:
        if self.start is None or self.step_minutes is None:
            return f"step {step}"
        return f"step {step}, {self.start + timedelta(minutes=step * self.step_minutes):%d %b %H:%M}"

    def layout(self) -> dict[str, Any]:
        unit = "" if self.step_minutes is None else f" ({self.step_minutes:g} min each)"
        axis = {"title": {"text": f"Step{unit}"}, "range": [-0.5, self.steps - 0.5], "showgrid": False}
        axis |= {"zeroline": False, "tickformat": "d", "unifiedhovertitle": {"text": "step %{x}"}}
        axis |= {"dtick": 1} if self.steps <= 12 else {}
        return {"xaxis": axis, "hovermode": "x unified", "hoverdistance": -1}

    def clock(self) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """The time of day along the top, if it is known: the empty trace that Plotly needs for it, and its axis."""
        if self.start is None or self.step_minutes is None:
            return [], {}
        ends = [self.start + timedelta(minutes=step * self.step_minutes) for step in (0, self.steps)]
        axis: dict[str, Any] = {
            "type": "date",
            "overlaying": "x",
            "side": "top",
            "range": [f"{end:%Y-%m-%d %H:%M:%S}" for end in ends],
        }
        stops = [
            {"dtickrange": [None, 86_399_999], "value": "%a %H:%M"},
            {"dtickrange": [86_400_000, None], "value": "%a %e %b"},
        ]
        axis |= {"showgrid": False, "showline": False, "ticks": "", "nticks": 5, "tickformatstops": stops}
        axis |= {"tickfont": {"size": 10.5, "color": GREY}, "tickangle": 0, "tickmode": "auto", "showspikes": False}
        return [{"x": [], "y": [], "xaxis": "x2", "showlegend": False, "hoverinfo": "skip"}], {"xaxis2": axis}


def time_plot(chart: TimeChart, axis: StepAxis, *, wide: bool = False) -> Plot:
    stacked = _fewer([trace for trace in chart.traces if trace.style == "stack"])
    lines = [trace for trace in chart.traces if trace.style == "line"]
    dashed = [trace for trace in chart.traces if trace.style == "dashed"]
    notes, layout = [axis.note], axis.layout()
    data = [
        part for trace, colour in zip(stacked, _colours(stacked), strict=True) for part in _layer(trace, colour, axis)
    ]
    if len(lines) > _MOST_NAMED_LINES:
        shown = lines[:: ceil(len(lines) * axis.steps / axis.stride / _CROWD_POINTS) or 1]
        data += [_in_crowd(trace, axis) for trace in shown]
        notes.append(f"{len(shown)} of {len(lines)} lines; point at one for its name.")
        layout["hovermode"] = "closest"
    else:
        colours = [INK, PINK, GREY] if stacked else _colours(lines, avoid_yellow=True)
        for index, (trace, colour) in enumerate(zip(lines, cycle(colours))):
            data.append(_line(trace, axis, colour, "solid" if index < len(colours) else "dot"))
    for trace, (colour, dash) in zip(dashed, cycle([(INK, "5px,4px"), (GREY, "2px,3px"), (RED, "9px,3px,2px,3px")])):
        data.append(_line(trace, axis, colour, dash, width=1.4))
    anchor, clock = axis.clock()
    layout |= clock | {"yaxis": {"title": {"text": label(chart.y_label)}}, "shapes": _shades(chart.bands)}
    return Plot(chart.title, data + anchor, layout | {"showlegend": True}, " ".join(notes).strip(), wide)


def _values(trace: Trace) -> Array:
    """Without a solver's noise around zero, which would otherwise get an axis or a layer of its own."""
    values = np.asarray(trace.values, np.float64)
    return np.where(np.abs(values) < 1e-9, 0.0, values)


def _fewer(stacked: list[Trace]) -> list[Trace]:
    """The largest layers, and the rest summed above and below zero, so that no colour is used twice."""
    if len(stacked) <= len(PALETTE):
        return stacked
    ranked = sorted(stacked, key=lambda trace: -np.nansum(np.abs(_values(trace))))
    kept = ranked[: len(PALETTE) - 2]
    rest = np.array([_values(trace) for trace in ranked[len(kept) :]])
    sums = {"above": np.fmax(rest, 0).sum(axis=0), "below": np.fmin(rest, 0).sum(axis=0)}
    others = [Trace(f"{len(rest)} others, {side} zero", total.tolist(), "stack") for side, total in sums.items()]
    return kept + [trace for trace in others if any(trace.values)]


def _colours(traces: Sequence[Trace], *, avoid_yellow: bool = False) -> list[str]:
    """A kind of source has the same colour in every figure. Yellow is too faint for a line."""
    free = [colour for colour in PALETTE if not (avoid_yellow and colour == PALETTE[6])]
    traces = traces[: len(free)]
    usual: dict[int, str] = {}
    for index, trace in enumerate(traces):
        for words, colour in _USUAL_COLOURS.items():
            if re.match(words, trace.name, re.IGNORECASE) and colour in free:
                usual[index] = free.pop(free.index(colour))
                break
    return [usual.get(index) or free.pop(0) for index in range(len(traces))]


def _layer(trace: Trace, colour: str, axis: StepAxis) -> list[dict[str, Any]]:
    values = _values(trace)
    sides = {"above": np.fmax(values, 0), "below": np.fmin(values, 0)}
    sides = {side: part for side, part in sides.items() if part.any()} or {"above": sides["above"]}
    style = {"name": label(trace.name), "legendgroup": f"layer {colour}", "fillcolor": translucent(colour, 0.82)}
    style_of_line = {"line": {"shape": "hvh", "width": 0, "color": colour}}
    first, *second = [axis.stairs(part) | style | style_of_line | {"stackgroup": side} for side, part in sides.items()]
    for part in second:
        first |= {"customdata": axis.stairs(values)["y"], "hovertemplate": _VALUE.replace("y", "customdata")}
        part |= {"showlegend": False, "hoverinfo": "skip", "hovertemplate": None}
    return [first, *second]


def _line(trace: Trace, axis: StepAxis, colour: str, dash: str, width: float = 1.8) -> dict[str, Any]:
    line = {"shape": "hvh", "color": colour, "dash": dash, "width": width}
    return axis.stairs(_values(trace)) | {"name": label(trace.name), "line": line}


def _in_crowd(trace: Trace, axis: StepAxis) -> dict[str, Any]:
    return _line(trace, axis, translucent(BLUE, 0.3), "solid", width=1) | {"showlegend": False}


def _shades(bands: Sequence[Band]) -> list[dict[str, Any]]:
    names = list(dict.fromkeys(band.label for band in bands))
    tints = dict(zip(names, cycle([GREY, ORANGE, PINK, GREEN])))
    shapes: list[dict[str, Any]] = []
    told: set[str] = set()
    for band in bands[:_MOST_BANDS]:
        shapes.append(
            {"type": "rect", "layer": "below", "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 0}}
            | {"x0": band.first_step - 0.5, "x1": band.last_step + 0.5}
            | {"fillcolor": translucent(tints[band.label], 0.2), "name": label(band.label)}
            | {"legendgroup": f"band {names.index(band.label)}", "showlegend": band.label not in told and len(told) < 6}
        )
        told.add(band.label)
    return shapes
