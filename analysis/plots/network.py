"""A network, step by step: its nodes' values, its flows, and what is dead."""

from collections.abc import Sequence
from math import ceil, cos, isfinite, pi, sin
from typing import Any, TypeAlias

import numpy as np

from ...base.record import Array
from ...schemes.charts import Edge, NetworkChart
from ..pages import BLUE, GREY, INK, ORANGE, PALE, RED, Plot, label, numbers
from .time import StepAxis

Point: TypeAlias = tuple[float, float]
_WIDTHS = (1, 2, 3.5, 5, 7)
_LINE = "#8794A5"
_MOST_MESH_EDGES = 300
_MOST_MARKS = 25_000
"""Nodes and edges, over all frames."""


def network_plot(chart: NetworkChart, axis: StepAxis) -> Plot:
    names = [node.name for node in chart.nodes]
    known = set(names)
    edges = [edge for edge in chart.edges if known.issuperset(edge.between)]
    notes = ["Arrows and widths show the flow of power."]
    if len(edges) > (most := len(names) + _MOST_MESH_EDGES):
        notes.append(f"These are the {most} busiest of {len(edges):,} links.")
        edges = sorted(edges, key=lambda edge: -np.nansum(np.abs(edge.flow_kw)))[:most]
    values = np.array([node.values for node in chart.nodes], np.float64)
    flows_kw = np.array([edge.flow_kw for edge in edges], np.float64).reshape(len(edges), values.shape[1])
    places, rows = place_nodes(names, edges)
    drawing = _Drawing(chart, edges, places, float(np.abs(np.nan_to_num(flows_kw)).max(initial=0)))
    dead = np.isnan(np.vstack([values, flows_kw]))
    steps = _shown_steps(dead)
    if len(steps) < values.shape[1]:
        notes.append(f"The slider has {len(steps)} of {values.shape[1]:,} steps.")
    frames = [
        {"step": step, "caption": axis.caption(step), "data": drawing.frame(values[:, step], flows_kw[:, step])}
        for step in steps
    ]
    # It opens on the worst damage and, failing that, on the heaviest flows.
    opening = max(steps, key=lambda step: (dead[:, step].sum(), np.nansum(np.abs(flows_kw[:, step]))))
    hidden = {"visible": False}
    xs, ys = zip(*places.values(), strict=True)
    margin_x = 0.07 * (max(xs) - min(xs)) + 0.1
    layout = {
        "xaxis": hidden | {"range": [min(xs) - margin_x, max(xs) + margin_x]},
        "yaxis": hidden | {"range": [max(ys) + 0.6, min(ys) - 0.7]},
        "height": min(max(340, 26 * rows + 90), 900),
        "hovermode": "closest",
        "showlegend": True,
    }
    wide = len(names) > 10
    traces, note = drawing.traces(values), " ".join(notes)
    return Plot(chart.title, traces, layout, note, wide, frames, steps.index(opening), least_width_px=760 * wide)


def _shown_steps(dead: Any) -> list[int]:
    """All steps if they fit. Otherwise evenly spaced ones, and those in which something died or came back."""
    marks, steps = dead.shape
    most = min(max(_MOST_MARKS // marks, 4), 400)
    if steps <= most:
        return list(range(steps))
    changes = np.flatnonzero((dead[:, 1:] != dead[:, :-1]).any(axis=0))[: most // 2] + 1
    return sorted({*range(0, steps, ceil(steps / (most - len(changes)))), *changes.tolist(), steps - 1})


def place_nodes(names: Sequence[str], edges: Sequence[Edge]) -> tuple[dict[str, Point], int]:
    """A feeder as a tree that grows rightwards, and a mesh as a ring. Also gives how many rows that takes."""
    neighbours: dict[str, list[str]] = {name: [] for name in names}
    for one, other in (edge.between for edge in edges):
        neighbours[one].append(other)
        neighbours[other].append(one)
    children: dict[str, list[str]] = {}
    roots, order = [], []
    for root in names:
        if root not in children:
            roots.append(root)
            children[root], reached = [], [root]
            for name in reached:
                for other in neighbours[name]:
                    if other not in children:
                        children[other] = []
                        children[name].append(other)
                        reached.append(other)
            order += reached
    loops = len({frozenset(edge.between) for edge in edges}) - (len(names) - len(roots))
    if loops > len(names) // 6:
        turn = 2 * pi / len(names)
        ring = {
            name: (round(-2 * cos(turn * index), 3), round(-2 * sin(turn * index), 3))
            for index, name in enumerate(names)
        }
        return ring, min(len(names) // 2, 20)
    reach: dict[str, int] = {}
    for name in reversed(order):
        reach[name] = 1 + max((reach[child] for child in children[name]), default=0)
    places: dict[str, Point] = {}
    row, pending = 0, [(root, 0) for root in reversed(roots)]
    while pending:
        name, depth = pending.pop()
        places[name] = (depth, row)
        # The longest branch runs straight on, and each other one takes the next free row.
        pending += [(child, depth + 1) for child in sorted(children[name], key=lambda child: -reach[child])][::-1]
        row += not children[name]
    return places, row


class _Drawing:
    """A network's traces: a line for each width, dead lines, arrows, nodes and dead nodes. `frame` has the same."""

    def __init__(self, chart: NetworkChart, edges: Sequence[Edge], places: dict[str, Point], peak_kw: float) -> None:
        self._chart = chart
        self._edges = edges
        self._points = [places[node.name] for node in chart.nodes]
        self._ends = [(places[edge.between[0]], places[edge.between[1]]) for edge in edges]
        self._fed_from_above = {max(ends, key=lambda end: end[1]) for ends in self._ends if ends[0][1] != ends[1][1]}
        self._peak_kw = peak_kw or 1.0
        self._size = 26 if len(places) <= 10 else 15 if len(places) <= 40 else 10

    def traces(self, values: Array) -> list[dict[str, Any]]:
        quiet = {"mode": "lines", "hoverinfo": "skip", "showlegend": False}
        lines = [quiet | {"line": {"width": width, "color": _LINE if width > 1 else PALE}} for width in _WIDTHS]
        dead_lines = quiet | {"name": "open or dead line", "showlegend": True}
        dead_lines["line"] = {"width": 2, "color": RED, "dash": "4px,4px"}
        # An arrow takes its angle from an unseen point before it, and so follows its line at any size of window.
        arrows = {
            "mode": "markers",
            "showlegend": False,
            "marker": {"angleref": "previous", "symbol": "arrow", "color": INK, "opacity": 1, "line": {"width": 0}},
            "text": [text for edge in self._edges for text in (None, label(edge.name))],
            "hovertemplate": [text for _ in self._edges for text in ("", "%{text}: %{customdata}<extra></extra>")],
            "hoverinfo": "none",
        }
        x, y = zip(*self._points, strict=True)
        names = [label(node.name) for node in self._chart.nodes]
        nodes = {
            "x": x,
            "y": y,
            "text": names,
            "mode": "markers+text" if len(names) <= 30 else "markers",
            "textposition": [
                "bottom center" if point in self._fed_from_above else "top center" for point in self._points
            ],
            "textfont": {"size": 12 if len(names) <= 10 else 10, "color": INK},
            "cliponaxis": False,
            "showlegend": False,
            "marker": {"size": self._size, "line": {"width": 1, "color": INK}, **self._scale(values)},
            "hovertemplate": "%{text}: %{customdata}<extra></extra>",
        }
        cross = {"symbol": "x-thin", "size": 0.55 * self._size, "line": {"width": 2.5, "color": RED}}
        dead_nodes = {"mode": "markers", "name": "dead or cut off", "marker": cross, "hoverinfo": "skip"}
        return [*lines, dead_lines, arrows, nodes, dead_nodes]

    def _scale(self, values: Array) -> dict[str, Any]:
        """One scale for all steps. Values on both sides of zero get one colour for each side."""
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        colours: object = "Viridis"
        if low < 0 < high:
            high = max(-low, high)
            low, colours = -high, [[0, ORANGE], [0.5, "#F7F7F7"], [1, BLUE]]
        title = {"text": label(self._chart.node_label), "side": "right", "font": {"size": 12}}
        bar = {"title": title, "thickness": 10, "outlinewidth": 0, "tickcolor": GREY, "len": 0.9}
        return {"colorscale": colours, "cmin": low, "cmax": high if high > low else low + 1, "colorbar": bar}

    def frame(self, values: Array, flows_kw: Array) -> list[dict[str, Any]]:
        lines: list[dict[str, list[float | None]]] = [{"x": [], "y": []} for _ in range(len(_WIDTHS) + 1)]
        arrows: dict[str, Any] = {"x": [], "y": [], "customdata": [], "marker": {"size": []}}
        for ends, kw in zip(self._ends, flows_kw.tolist(), strict=True):
            share = abs(kw) / self._peak_kw
            rank = len(_WIDTHS) if not isfinite(kw) else ceil(share**0.7 * (len(_WIDTHS) - 1)) * (share > 1e-4)
            (x0, y0), (x1, y1) = ends[::-1] if kw < 0 else ends
            lines[rank]["x"] += [x0, x1, None]
            lines[rank]["y"] += [y0, y1, None]
            # Off the middle, where the diagonals of a ring cross.
            arrows["x"] += [x0, round(x0 + 0.62 * (x1 - x0), 3)]
            arrows["y"] += [y0, round(y0 + 0.62 * (y1 - y0), 3)]
            arrows["customdata"] += ["", f"{abs(kw):,.5g} kW" if isfinite(kw) else "open or dead"]
            arrows["marker"]["size"] += [0, round(self._size / 4 + 4 + 2 * rank) if 0 < rank < len(_WIDTHS) else 0]
        shown = numbers(values.tolist())
        dead = [point for point, value in zip(self._points, shown, strict=True) if value is None]
        nodes = {
            "marker": {"color": ["white" if value is None else value for value in shown]},
            "customdata": ["dead or cut off" if value is None else value for value in shown],
        }
        return [*lines, arrows, nodes, {"x": [x for x, _ in dead], "y": [y for _, y in dead]}]
