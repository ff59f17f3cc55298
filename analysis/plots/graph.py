"""The communication graph, with each link's traffic and losses."""

from collections.abc import Mapping, Sequence
from math import ceil, cos, pi, sin
from typing import Any, NamedTuple

from ...base.text import counted, size
from ...scenarios.graph import Edge
from ..pages import BLUE, GREY, INK, ORANGE, PALE, RED, Plot, label

_MOST_LINKS = 600
_MOST_LABELS = 20
_WIDTHS = (1.5, 3, 5)
_KINDS = {
    "not used": (PALE, "dot"),
    "none lost": (BLUE, "solid"),
    "under half lost": (ORANGE, "solid"),
    "half or more lost": (RED, "dash"),
}


class LinkTraffic(NamedTuple):
    """The messages that one controller sent to another."""

    messages: int = 0
    lost: int = 0
    bytes: int = 0


def graph_plot(names: Sequence[str], edges: Sequence[Edge], traffic: Mapping[Edge, LinkTraffic]) -> Plot:
    """Draws the controllers on a circle, in their order. `traffic` is by sender and receiver."""

    def both_ways(edge: Edge) -> LinkTraffic:
        return LinkTraffic(
            *map(sum, zip(*(traffic.get(way, LinkTraffic()) for way in (edge, edge[::-1])), strict=True))
        )

    totals = {edge: both_ways(edge) for edge in edges}
    notes = ["Widths show the bytes sent. Point at a link's middle for its figures in each direction."]
    if len(totals) > _MOST_LINKS:
        notes.append(f"These are the {_MOST_LINKS} busiest of {len(totals):,} links.")
        totals = dict(sorted(totals.items(), key=lambda item: -item[1].bytes)[:_MOST_LINKS])
    turn = 2 * pi / len(names)
    places = {name: (round(sin(turn * at), 4), round(cos(turn * at), 4)) for at, name in enumerate(names)}
    marks: dict[str, list[Any]] = {"x": [], "y": [], "text": [], "hovertext": []}
    for (one, other), total in totals.items():
        (x0, y0), (x1, y1) = places[one], places[other]
        # Off the middle for a diagonal, where others cross it.
        along = 0.5 if len(totals) <= len(names) else 0.4
        marks["x"].append(round(x0 + along * (x1 - x0), 4))
        marks["y"].append(round(y0 + along * (y1 - y0), 4))
        marks["text"].append(_caption(total) if len(totals) <= _MOST_LABELS and total.messages else "")
        marks["hovertext"].append("<br>".join(_direction(way, traffic) for way in ((one, other), (other, one))))
    captions = {
        "mode": "markers+text",
        "hoverinfo": "text",
        "showlegend": False,
        "textfont": {"size": 11, "color": INK},
    }
    captions |= {"marker": {"size": 56 if any(marks["text"]) else 6, "color": "white", "opacity": 0.85}}
    hidden = {"visible": False, "range": [-1.25, 1.25]}
    layout = {"xaxis": hidden | {"range": [-1.4, 1.4]}, "yaxis": hidden, "height": 520, "hovermode": "closest"}
    traces = [*_links(totals, places), marks | captions, _nodes(places)]
    return Plot("The communication graph", traces, layout | {"showlegend": True}, " ".join(notes), wide=True)


def _caption(total: LinkTraffic) -> str:
    return size(total.bytes) + (f"<br>{total.lost / total.messages:.1%} lost" if total.lost else "")


def _direction(way: Edge, traffic: Mapping[Edge, LinkTraffic]) -> str:
    sent = traffic.get(way, LinkTraffic())
    figures = f"{counted(sent.messages, 'message')}, {size(sent.bytes)}, {sent.lost:,} lost"
    return f"{label(way[0])} → {label(way[1])}: {figures}"


def _kind(total: LinkTraffic) -> str:
    return list(_KINDS)[bool(total.messages) + bool(total.lost) + (0 < total.messages <= 2 * total.lost)]


def _links(totals: Mapping[Edge, LinkTraffic], places: Mapping[str, tuple[float, float]]) -> list[dict[str, Any]]:
    """One trace for each width of each kind of link."""
    most_bytes = max((total.bytes for total in totals.values()), default=0) or 1
    lines: dict[tuple[str, float], dict[str, list[float | None]]] = {}
    for (one, other), total in totals.items():
        width = _WIDTHS[max(ceil(len(_WIDTHS) * total.bytes / most_bytes) - 1, 0)]
        line = lines.setdefault((_kind(total), width), {"x": [], "y": []})
        line["x"] += [places[one][0], places[other][0], None]
        line["y"] += [places[one][1], places[other][1], None]
    traces, in_legend = [], set()
    for (kind, width), line in sorted(lines.items(), key=lambda item: (list(_KINDS).index(item[0][0]), item[0][1])):
        style = {"width": width, "color": _KINDS[kind][0], "dash": _KINDS[kind][1]}
        legend = {"name": kind, "legendgroup": kind, "showlegend": kind not in in_legend}
        traces.append({**line, **legend, "mode": "lines", "line": style, "hoverinfo": "skip"})
        in_legend.add(kind)
    return traces


def _nodes(places: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    def outwards(x: float, y: float) -> str:
        vertical = "top" if y > 0.3 else "bottom" if y < -0.3 else "middle"
        return f"{vertical} {'right' if x > 0.3 else 'left' if x < -0.3 else 'center'}"

    x, y = zip(*places.values(), strict=True)
    return {
        "x": x,
        "y": y,
        "text": [label(name) for name in places],
        "textposition": [outwards(*place) for place in places.values()],
        "textfont": {"size": 12, "color": INK},
        "mode": "markers+text" if len(places) <= 40 else "markers",
        "marker": {"size": 16 if len(places) <= 40 else 7, "color": GREY, "line": {"width": 1, "color": INK}},
        "hoverinfo": "text",
        "cliponaxis": False,
        "showlegend": False,
    }
