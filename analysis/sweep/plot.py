"""A sweep's page: each outcome against what was varied, with its spread over the seeds."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...base.text import counted, figure
from ...schemes.registry import find_scheme
from ..pages import PALETTE, label, write_page
from .plan import Axis, SweepPlan, typed
from .table import Row, Spread, by_point, spread

_COMMON = ("cost", "objective", "unserved_kwh", "imbalance_kwh", "violations", "degraded_steps", "rounds")
_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x")
_LOG_RATIO = 100


def outcomes(rows: Sequence[Row]) -> list[str]:
    """The scheme's headline, then those of the common figures that differ between the runs."""
    schemes = dict.fromkeys(row.figures["scheme"] for row in rows if not row.failed)
    headlines = [find_scheme(scheme).headline for scheme in schemes]
    moving = [key for key in _COMMON if (found := spread(rows, key)) and figure(found.least) != figure(found.most)]
    return [key for key in dict.fromkeys([*headlines, *moving]) if spread(rows, key)]


def lead_sentence(rows: Sequence[Row]) -> str:
    """Gives the range of the headline, after a warning if the runs differ in unserved load."""
    unserved = spread(rows, "unserved_kwh")
    if unserved is None or figure(unserved.least) == figure(unserved.most):
        return _headline_range(rows)
    amounts = f"{figure(unserved.least)} to {figure(unserved.most)} kWh"
    return f"The runs differ in unserved load, from {amounts}, so compare them with care. {_headline_range(rows)}"


def _headline_range(rows: Sequence[Row]) -> str:
    runs, failures = counted(len(rows), "run"), sum(row.failed for row in rows)
    ending = f" {failures:,} failed." if failures else ""
    if not (keys := outcomes(rows)):
        return f"{runs}.{ending}"
    key, groups = keys[0], by_point(rows)
    spreads = [(found, group[0].point.label) for group in groups if (found := spread(group, key))]
    (low, low_at), (high, high_at) = (pick(spreads, key=lambda pair: pair[0].mean) for pick in (min, max))
    if figure(low.mean) == figure(high.mean):
        least, most = min(found.least for found, _ in spreads), max(found.most for found, _ in spreads)
        return f"In {runs}, {key} was {spread_text(Spread(low.mean, least, most))}.{ending}"
    subject = f"the mean of {key}" if len(rows) > len(groups) else key
    return (
        f"In {runs}, {subject} lay between {figure(low.mean)} ({low_at}) and {figure(high.mean)} ({high_at}).{ending}"
    )


def spread_text(found: Spread | None) -> str:
    if found is None:
        return figure(None)
    least, most = figure(found.least), figure(found.most)
    return least if least == most else f"{figure(found.mean)} ({least} to {most})"


def write_plot(path: Path, plan: SweepPlan, rows: Sequence[Row]) -> None:
    figures = [plot(plan, rows, key) for key in outcomes(rows)]
    spreads = " Points are means over the seeds; bars reach from the least to the most." * (
        len(plan.points[0].seeds) > 1
    )
    write_page(path, f"Sweep of {Path(plan.source).name}", lead_sentence(rows) + spreads * bool(plan.axes), figures)


def plot(plan: SweepPlan, rows: Sequence[Row], key: str) -> dict[str, Any]:
    """Across runs the first key whose values are numbers, or else the first. The other keys make a line each."""
    across = min(plan.axes, key=lambda axis: (len(axis.values) == 1, not _numeric(axis)), default=None)
    if across is None:
        points = {"x": [row.seed for row in rows], "y": [row.number(key) for row in rows]}
        traces = [{"type": "scatter", "mode": "markers", "marker": {"color": PALETTE[0], "size": 8}, **points}]
        x_axis: dict[str, Any] = {"title": {"text": "seed"}, "type": "category"}
    else:
        traces = list(_lines(rows, across, key))
        x_axis = {"title": {"text": label(across.key)}, "type": _scale(across)}
    others = ", ".join(axis.key for axis in plan.axes if axis is not across)
    layout = {
        "title": {"text": label(f"{key} against {across.key if across else 'seed'}")},
        "xaxis": x_axis,
        "yaxis": {"title": {"text": _with_unit(key)}},
        "showlegend": bool(others),
        "legend": {"title": {"text": label(others)}},
        "scattermode": "group" if x_axis["type"] == "category" else "overlay",
    }
    return {"data": traces, "layout": layout}


def _lines(rows: Sequence[Row], across: Axis, key: str) -> Iterator[dict[str, Any]]:
    numeric = _numeric(across)
    lines: dict[tuple[str, ...], list[tuple[Any, Spread | None]]] = {}
    for group in by_point(rows):
        values = dict(group[0].point.values)
        place = values.pop(across.key)
        x = typed(place) if numeric else label(place)
        lines.setdefault(tuple(values.values()), []).append((x, spread(group, key)))
    for number, (others, points) in enumerate(lines.items()):
        if numeric:
            points.sort(key=lambda point: point[0])
        colour, spreads = PALETTE[number % len(PALETTE)], [found for _, found in points]
        yield {
            "type": "scatter",
            "mode": "lines+markers" if numeric else "markers",
            "name": label(", ".join(others)),
            "x": [x for x, _ in points],
            "y": [found and found.mean for found in spreads],
            "line": {"color": colour, "dash": _DASHES[number % len(_DASHES)]},
            "marker": {"color": colour, "size": 8, "symbol": _SYMBOLS[number % len(_SYMBOLS)]},
            "error_y": {
                "visible": any(found and found.least < found.most for found in spreads),
                "symmetric": False,
                "array": [found and found.most - found.mean for found in spreads],
                "arrayminus": [found and found.mean - found.least for found in spreads],
                "color": colour,
                "thickness": 1.2,
            },
        }


def _numeric(axis: Axis) -> bool:
    return all(type(typed(value)) in (int, float) for value in axis.values)


def _scale(axis: Axis) -> str:
    if not _numeric(axis):
        return "category"
    numbers = [float(value) for value in axis.values]
    return "log" if min(numbers) > 0 and max(numbers) >= _LOG_RATIO * min(numbers) else "linear"


def _with_unit(key: str) -> str:
    if key.endswith("_kwh"):
        return f"{key.removesuffix('_kwh')} (kWh)"
    return {"cost": "cost (currency of the prices)"}.get(key, key.replace("_", " "))
