"""The timeline: which faults were in force, what they did to the steps, and the messages that they cost."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...base.record import Array
from ...schemes.charts import bands
from ..pages import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, RED, SKY, YELLOW, Plot, label, translucent
from ..report.history import History, Interval
from ..report.traffic import DELIVERED, REFUSED, Traffic
from .time import StepAxis

_MOST_ROWS = 14
_LOSS_COLOURS = (RED, PINK, SKY, GREEN, YELLOW)
_SHARE = "%{y:.3~g}% (%{customdata[0]:,} of %{customdata[1]:,})"
_ROW_PX, _MESSAGES_PX, _FRAME_PX = 36, 160, 96
_COLOURS = {"fault": BLUE, "lost": PINK, "degraded": ORANGE, "violation": RED}


def timeline_plot(history: History, traffic: Traffic, axis: StepAxis) -> Plot | None:
    """None if there was neither a message nor any trouble."""
    causes = [interval for interval in history.intervals if interval.kind in ("fault", "lost")]
    rows = causes[:_MOST_ROWS] + [interval for interval in history.intervals if interval.kind not in ("fault", "lost")]
    if not rows and not traffic.total:
        return None
    data = [_row(place, interval, axis) for place, interval in enumerate(rows)]
    rows_px, messages_px = _ROW_PX * len(rows), _MESSAGES_PX * bool(traffic.total)
    split = messages_px / (rows_px + messages_px)
    layout: dict[str, Any] = axis.layout() | {
        "height": rows_px + messages_px + _FRAME_PX,
        "barmode": "stack",
        "showlegend": True,
    }
    layout |= {"bargap": 0.15 * (axis.steps <= 100), "annotations": [_caption(*row) for row in enumerate(rows)]}
    layout["shapes"] = [_track(place) for place in range(len(rows))]
    if traffic.total:
        bars, y_label = _messages(traffic, axis)
        data += bars
        layout["yaxis"] = {"title": {"text": y_label}, "domain": [0, split - 0.03 * bool(rows)]}
    else:
        layout["xaxis"]["anchor"] = "y2"
    if rows:
        layout["yaxis2"] = {"domain": [split, 1], "range": [len(rows) - 0.7, -0.75], "visible": False}
        layout["yaxis2"]["fixedrange"] = True
    more = f"The first {_MOST_ROWS} of {len(causes)} faults are drawn." if len(causes) > _MOST_ROWS else ""
    return Plot("Timeline", data, layout, f"{more} {axis.note}".strip(), wide=True)


def _row(place: int, interval: Interval, axis: StepAxis) -> dict[str, Any]:
    flags = [step in interval.steps for step in range(axis.steps)]
    ends = [(band.first_step - 0.5, band.last_step + 0.5) for band in bands("", flags)]
    return {
        "x": [x for first, last in ends for x in (first, last, None)],
        "y": [y for _ in ends for y in (place, place, None)],
        "yaxis": "y2",
        "mode": "lines",
        "line": {"width": 10, "color": _COLOURS[interval.kind]},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _track(place: int) -> dict[str, Any]:
    where = {"xref": "paper", "x0": 0, "x1": 1, "yref": "y2", "y0": place, "y1": place}
    return where | {"type": "line", "layer": "below", "line": {"width": 10, "color": translucent(PALE, 0.3)}}


def _caption(place: int, interval: Interval) -> dict[str, Any]:
    text = interval.name if len(interval.name) <= 110 else f"{interval.name[:109]}…"
    where = {"xref": "paper", "x": 0, "xanchor": "left", "yref": "y2", "y": place, "yanchor": "bottom", "yshift": 5}
    return where | {"text": label(text), "showarrow": False, "borderpad": 0, "font": {"size": 12, "color": INK}}


def _messages(traffic: Traffic, axis: StepAxis) -> tuple[list[dict[str, Any]], str]:
    """The bars and their axis' title. Losses are shares, since one long negotiation would dwarf their counts."""

    def per_step(causes: Iterable[str]) -> Array:
        counts = sum((traffic.by_cause[cause] for cause in causes), Counter[int]())
        return axis.means([counts[step] for step in range(axis.steps)])

    def bars(name: str, colour: str, points: Array) -> dict[str, Any]:
        return axis.bars(points) | {"name": label(name), "marker": {"color": colour, "line": {"width": 0}}}

    sent = per_step(traffic.by_cause)
    if traffic.count(DELIVERED) == traffic.total:
        return [bars("delivered", PALE, sent)], "Messages a step"
    losses = sorted(set(traffic.by_cause) - {DELIVERED, REFUSED}, key=traffic.first_of.__getitem__)
    layers = [(f"lost: {cause}", colour, [cause]) for cause, colour in zip(losses, _LOSS_COLOURS, strict=False)]
    layers.append(("lost: other causes", GREY, losses[len(_LOSS_COLOURS) :]))
    layers.append(("refused", INK, [REFUSED] if traffic.count(REFUSED) else []))
    data = []
    for name, colour, causes in layers:
        if causes:
            counts = per_step(causes)
            shares = np.divide(100 * counts, sent, out=np.full(len(sent), np.nan), where=counts > 0)
            pairs = np.column_stack([counts, sent]).round(1).tolist()
            data.append(bars(name, colour, shares) | {"customdata": pairs, "hovertemplate": _SHARE})
    return data, "Messages lost (%)"
