"""The top of a page: the answer, what the faults cost, and the figures beside those of the twins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...base.text import counted, figure
from ...schemes.base import Summary
from ..outcome import TWIN_LABELS, cost_of_faults, side_by_side, traffic, unserved_first, warnings_of, with_twins
from .history import History

_MOST_TILES = 6
_MOST_SITES = 1000


@dataclass(frozen=True)
class Outcome:
    """The content of the report's first section."""

    status: str
    answer: str
    detail: str = ""
    """The cost of the faults, or where the run stands."""
    error: str = ""
    effort: str = ""
    runs: list[str] = field(default_factory=list)
    table: Mapping[str, list[Any]] = field(default_factory=dict)
    tiles: list[tuple[str, str, str]] = field(default_factory=list)
    """Label, value and the fault-free twin's value where that differs."""
    warnings: list[str] = field(default_factory=list)
    site_columns: list[str] = field(default_factory=list)
    sites: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


def outcome(summary: Summary | None, history: History, *, live: bool) -> Outcome:
    done = counted(history.done, "step")
    if summary is None:
        last = f"Step {history.done - 1}: {history.account}" if history.account else ""
        if live:
            return Outcome("running", f"The run is under way, with {done} done.", last)
        return Outcome("cut short", f"The run was cut short after {done}, and left no summary.", last)
    if summary["status"] == "failed":
        if (error := summary.get("error", "")) == "interrupted":
            return Outcome("interrupted", f"The run was interrupted after {done}.")
        return Outcome("failed", f"The run failed after {done}.", error=error)
    runs = with_twins(summary)
    table = {name: values for name, values in side_by_side(runs).items() if set(values) != {None}}
    detail = " ".join(filter(None, (unserved_first(runs), cost_of_faults(summary))))
    if "baselines" not in summary and any(each.kind in ("fault", "lost") for each in history.intervals):
        detail = "Run it with --baselines to learn what its faults cost."
    sites = dict(list((summary.get("sites") or {}).items())[:_MOST_SITES])
    columns = dict.fromkeys(key for site in sites.values() for key in site if not isinstance(site[key], list | dict))
    return Outcome(
        summary["status"],
        summary["answer"],
        detail,
        effort=traffic(summary),
        runs=list(runs),
        table=table,
        tiles=_tiles(table, list(runs), tuple(f" {site} " for site in sites)),
        warnings=warnings_of(summary),
        site_columns=list(columns),
        sites=sites,
    )


def _tiles(table: Mapping[str, list[Any]], runs: list[str], sites: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """The scheme's leading figures that are not of one site, then what the negotiation took."""
    twin = runs.index(TWIN_LABELS["fault_free"]) if TWIN_LABELS["fault_free"] in runs else 0
    names = [name for name in table if name != "status" and table[name][0] is not None]
    names = [name for name in names if not any(site in f"{name} " for site in sites)]
    last = [name for name in ("rounds", "messages lost") if name in table and table[name][0]]
    chosen = [name for name in names if name not in last][: _MOST_TILES - len(last)] + last
    texts = [(name, figure(table[name][0]), figure(table[name][twin])) for name in chosen]
    return [(name, own, "" if own == other else other) for name, own, other in texts]
