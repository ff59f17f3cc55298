"""A sweep's rows: `results.csv`, and the spread of a figure over the seeds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from ...scenarios.writing.spreadsheet import CsvWriter
from .job import failed
from .plan import Point, SweepPlan, typed
from .pool import Key
from .store import SCENARIOS

# Wall time would make the rows differ from one machine to the next, and says little where runs share the cores.
_NO_FIGURES = ("version", "gridlet", "processes", "seconds", "answer", "seed")
_ECHOES = ("scheme", "method")
_LAST = ("digest", "error", "repeat")


@dataclass(frozen=True)
class Row:
    """The figures of one run of a sweep."""

    point: Point
    seed: int
    figures: Mapping[str, Any]
    """The summary with dotted keys, such as `messages.sent`."""

    @property
    def failed(self) -> bool:
        return bool(self.figures["status"] == "failed")

    def number(self, key: str) -> float | None:
        """A failed run's figures cover only some of its steps, so they count as missing."""
        value = self.figures.get(key)
        return value if isinstance(value, int | float) and not self.failed else None


@dataclass(frozen=True)
class Spread:
    """The mean and the range of a figure over the seeds."""

    mean: float
    least: float
    most: float


def rows_of(plan: SweepPlan, summaries: Mapping[Key, Mapping[str, Any]]) -> list[Row]:
    """The runs that are done, in the plan's order."""
    rows = []
    for point, seed in plan.runs():
        summary = failed(point.error) if point.error else summaries.get((point.fingerprint, seed))
        if summary is not None:
            rows.append(Row(point, seed, dict(_flat({k: v for k, v in summary.items() if k not in _NO_FIGURES}))))
    return rows


def _flat(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield f"{prefix}{key}", value


def by_point(rows: Sequence[Row]) -> list[list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.point.label, []).append(row)
    return list(groups.values())


def spread(rows: Sequence[Row], key: str) -> Spread | None:
    values = [value for row in rows if (value := row.number(key)) is not None]
    if not values:
        return None
    least, most = min(values), max(values)
    return Spread(min(max(fmean(values), least), most), least, most)


def write_results(path: Path, plan: SweepPlan, rows: Sequence[Row]) -> None:
    """Readers see the whole file or the one before."""
    varied = [axis.key for axis in plan.axes]
    cells = [_cells(row) for row in rows]
    seen = dict.fromkeys(key for row in sorted(cells, key=len, reverse=True) for key in row)
    of_sites = [key for key in seen if key.startswith("sites.")]
    figures = [key for key in seen if key not in _LAST and not key.startswith("sites.")]
    draft = path.with_suffix(".part")
    with draft.open("w", encoding="utf-8", newline="") as stream:
        writer = CsvWriter(stream, dict.fromkeys([*varied, "seed", "status", *figures, *_LAST, *of_sites]))
        for row in cells:
            writer.write(row)
    draft.replace(path)


def _cells(row: Row) -> dict[str, Any]:
    varied = {key: typed(value) for key, value in row.point.values.items()}
    # `steps` and `objective` are keys of the scenario and, with another meaning, of the summary.
    figures = {
        f"summary.{key}" if key in varied and key not in _ECHOES else key: value for key, value in row.figures.items()
    }
    repeat = f"gridlet run {SCENARIOS}/{row.point.fingerprint} --seed {row.seed}" if row.point.fingerprint else None
    return {"seed": row.seed, **figures, **varied, "repeat": repeat}
