"""The timeline: which faults were in force, what they did to the steps, and the messages that they cost."""

from collections import Counter
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from ..schemes.charts import bands
from .pages import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, RED, SKY, Plot, label, translucent
from .plots_time import StepAxis
from .report_history import History, Spell
from .report_traffic import DELIVERED, REFUSED, Traffic

_MOST_ROWS = 14
_MOST_CAUSES = 5
_ROW_PX, _MESSAGES_PX, _FRAME_PX = 36, 190, 100
_COLOURS = {"fault": BLUE, "lost": PINK, "degraded": ORANGE, "violation": RED}


def timeline_plot(history: History, traffic: Traffic, axis: StepAxis) -> Plot | None:
    """None if there was neither a message nor any trouble."""
    causes = [spell for spell in history.spells if spell.kind in ("fault", "lost")]
    rows = causes[:_MOST_ROWS] + [spell for spell in history.spells if spell.kind not in ("fault", "lost")]
    if not rows and not traffic.total:
        return None
    data = [_row(place, spell, axis) for place, spell in enumerate(rows)]
    rows_px, messages_px = _ROW_PX * len(rows), _MESSAGES_PX * bool(traffic.total)
    split = messages_px / (rows_px + messages_px)
    layout = axis.layout() | {"height": rows_px + messages_px + _FRAME_PX, "barmode": "stack", "showlegend": True}
    layout |= {"bargap": 0.15 * (axis.steps <= 100), "annotations": [_caption(*row) for row in enumerate(rows)]}
    layout["shapes"] = [_track(place) for place in range(len(rows))]
    if traffic.total:
        data += _messages(traffic.by_cause, axis)
        layout["yaxis"] = {"title": {"text": "Messages a step"}, "domain": [0, split - 0.03 * bool(rows)]}
    else:
        layout["xaxis"]["anchor"] = "y2"
    if rows:
        layout["yaxis2"] = {"domain": [split, 1], "range": [len(rows) - 0.7, -0.75], "visible": False}
        layout["yaxis2"]["fixedrange"] = True
    more = f"The first {_MOST_ROWS} of {len(causes)} faults are drawn." if len(causes) > _MOST_ROWS else ""
    return Plot("Timeline", data, layout, f"{more} {axis.note}".strip(), wide=True)


def _row(place: int, spell: Spell, axis: StepAxis) -> dict[str, Any]:
    flags = [step in spell.steps for step in range(axis.steps)]
    ends = [(band.first_step - 0.5, band.last_step + 0.5) for band in bands("", flags)]
    return {
        "x": [x for first, last in ends for x in (first, last, None)],
        "y": [y for _ in ends for y in (place, place, None)],
        "yaxis": "y2",
        "mode": "lines",
        "line": {"width": 10, "color": _COLOURS[spell.kind]},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _track(place: int) -> dict[str, Any]:
    where = {"xref": "paper", "x0": 0, "x1": 1, "yref": "y2", "y0": place, "y1": place}
    return where | {"type": "line", "layer": "below", "line": {"width": 10, "color": translucent(PALE, 0.3)}}


def _caption(place: int, spell: Spell) -> dict[str, Any]:
    text = spell.name if len(spell.name) <= 110 else f"{spell.name[:109]}…"
    where = {"xref": "paper", "x": 0, "xanchor": "left", "yref": "y2", "y": place, "yanchor": "bottom", "yshift": 5}
    return where | {"text": label(text), "showarrow": False, "borderpad": 0, "font": {"size": 12, "color": INK}}


def _messages(by_cause: Mapping[str, Counter[int]], axis: StepAxis) -> list[dict[str, Any]]:
    """Losses lie on the axis, where a few of them can still be seen."""
    losses = sorted(set(by_cause) - {DELIVERED, REFUSED}, key=lambda cause: (-by_cause[cause].total(), cause))
    colours = cycle([RED, PINK, SKY, GREEN, ORANGE])
    layers = [(f"lost: {cause}", next(colours), by_cause[cause]) for cause in losses[:_MOST_CAUSES]]
    layers += [
        ("lost: other causes", GREY, sum((by_cause[cause] for cause in losses[_MOST_CAUSES:]), Counter[int]())),
        ("refused", INK, by_cause.get(REFUSED, Counter())),
        ("delivered", PALE, by_cause.get(DELIVERED, Counter())),
    ]
    return [
        axis.bars(np.array([counts[step] for step in range(axis.steps)]))
        | {"name": label(name), "marker": {"color": colour, "line": {"width": 0}}, "hovertemplate": "%{y:,.0f}"}
        for name, colour, counts in layers
        if counts
    ]
