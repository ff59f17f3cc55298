"""Finds the tables in a grid: their headers and their rows, among titles, totals and empty lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..encoding import UnreadableError
from .cells import Codes, Grid, Kind, Rows
from .stamps import read_numeric_times
from .units import is_unit, words_of

TIME_WORD = re.compile(
    r"\b(?:(?:date|time|zeit|datum|stamp|epoch|unix|fecha|giorno|tijd)\w*|\w*(?:time|zeit)|ts|t|utc|start|end|data|day)\b"
)
_MOST_TABLES = 5000


@dataclass(eq=False)
class Table:
    grid: Grid
    header: list[str]
    """A name for each column of the grid, empty where there is none."""
    rows: Rows
    time_column: int | None
    title: list[str]
    skipped: list[int] = field(default_factory=list)
    """The lines among and below the rows that hold no data."""

    def __post_init__(self) -> None:
        first, last = int(self.rows[0]), int(self.rows[-1])
        rows = slice(first, last + 1) if last - first + 1 == len(self.rows) else self.rows
        self.cells: Codes = self.grid.cells[rows]
        self.lines: Codes = self.grid.lines[rows]

    def shares(self, kind: Kind) -> NDArray[np.float64]:
        """For each column, how much of it is of this kind."""
        share: NDArray[np.float64] = (self.grid.kinds == kind)[self.cells].mean(axis=0)
        return share


def find_tables(grid: Grid) -> list[Table]:
    if not len(grid.cells):
        return []
    kinds = grid.kinds[grid.cells]
    column, stamped = _time_column(grid, kinds)
    if column is None:
        return _untimed_table(grid, kinds)
    has_value = ((kinds == Kind.NUMBER) | (kinds == Kind.NO_VALUE)).sum(axis=1) > (kinds[:, column] == Kind.NUMBER)
    # A title may hold a date too, but no value, and no row of data comes right after it.
    is_data = stamped & (has_value | _runs_into(stamped, stamped & has_value))
    if not is_data.any():
        is_data = stamped
    _add_rows_with_wrong_times(grid, kinds, column, is_data, has_value)
    return _split(grid, kinds, column, is_data)


def _runs_into(stamped: NDArray[np.bool_], sure: NDArray[np.bool_]) -> NDArray[np.bool_]:
    run = np.cumsum(~stamped)
    return np.isin(run, run[sure])


def _time_column(grid: Grid, kinds: NDArray[np.uint8]) -> tuple[int | None, NDArray[np.bool_]]:
    """The column with the most dates, and the rows that have one."""
    numeric_rows = np.count_nonzero((kinds == Kind.NUMBER).any(axis=1))
    dates, clocks = (np.count_nonzero(kinds == kind, axis=0) for kind in (Kind.DATE, Kind.CLOCK))
    if dates.max() > 0.3 * numeric_rows:
        column = int(np.argmax(dates >= 0.9 * dates.max()))
        return column, kinds[:, column] == Kind.DATE
    for column in range(min(kinds.shape[1], 12) if kinds.shape[1] > 1 else 0):
        numbers = np.fmin(grid.with_point[grid.cells[:, column]], grid.with_comma[grid.cells[:, column]])
        first = int(np.argmax(np.isfinite(numbers)))
        named = first > 0 and bool(TIME_WORD.search(words_of(grid.words[grid.cells[first - 1, column]])))
        known = numbers[np.isfinite(numbers)]
        if len(known) > 0.5 * numeric_rows and (named or (column == 0 and len(np.unique(known)) > len(known) / 2)):
            times = read_numeric_times(numbers, spreadsheet_days=named)
            if times is not None:
                return column, np.isfinite(times[0])
    if clocks.max() > 0.5 * numeric_rows:
        column = int(np.argmax(clocks))
        return column, kinds[:, column] == Kind.CLOCK
    return None, np.zeros(len(kinds), bool)


def _add_rows_with_wrong_times(
    grid: Grid, kinds: NDArray[np.uint8], column: int, is_data: NDArray[np.bool_], has_value: NDArray[np.bool_]
) -> None:
    """Such rows are data, to be reported. Taken for a header or a total, they would vanish."""
    first, last = np.flatnonzero(is_data)[[0, -1]]
    for row in np.flatnonzero(~is_data & has_value).tolist():
        word = grid.words[grid.cells[row, column]]
        beside_data = is_data[max(row - 1, 0) : row + 2].any()
        if word[:1].isdigit() or kinds[row, column] == Kind.NO_VALUE:
            is_data[row] = beside_data
        elif first < row < last:
            is_data[row] = not word and is_data[row - 1] and not np.array_equal(grid.cells[row], grid.cells[first - 1])
        elif row == first - 1 and row > 0:
            # Under a header of words, a row of numbers is no second header.
            above = kinds[row - 1][kinds[row] == Kind.NUMBER]
            is_data[row] = (
                (above == Kind.TEXT).all()
                and kinds[row - 1, column] == Kind.TEXT
                and not TIME_WORD.search(words_of(word))
                and bool(TIME_WORD.search(words_of(grid.words[grid.cells[row - 1, column]])))
            )


def _split(grid: Grid, kinds: NDArray[np.uint8], column: int, is_data: NDArray[np.bool_]) -> list[Table]:
    """Rows belong together until a new header comes, unless it is the same header and time goes on."""
    edges = np.flatnonzero(np.diff(is_data, prepend=False, append=False)).tolist()
    if len(edges) > 2 * _MOST_TABLES:
        raise UnreadableError("rows of data and of text alternate thousands of times", "remove the rows of text")
    found: list[tuple[list[str], list[Rows], list[str], list[int]]] = []
    seen: set[int] = set()
    for (above, first), last in zip(list(pairwise([0, *edges]))[::2], edges[1::2], strict=True):
        header, title = _header(grid, kinds, range(above, first), first)
        times = grid.cells[first:last, column].tolist()
        is_note = found and (
            not any(header)
            or (
                header != found[-1][0]
                and (kinds[first - 1] == Kind.NUMBER).any()
                and times[0] not in seen
                and not TIME_WORD.search(words_of(header[column]))
            )
        )
        if is_note or (found and header == found[-1][0] and times[0] not in seen):
            found[-1][1].append(np.arange(first, last))
            found[-1][3].extend(grid.lines[above:first].tolist())
        else:
            if found and not any(found[-1][0]) and sum(map(len, found[-1][1])) < min(4, last - first):
                # Lines such as `Exported,2024-01-01,3` above the real header.
                found.pop()
            found.append((header, [np.arange(first, last)], title, []))
            seen.clear()
        seen.update(times)
    found[-1][3].extend(grid.lines[edges[-1] :].tolist())
    return [Table(grid, header, np.concatenate(rows), column, title, skipped) for header, rows, title, skipped in found]


def _header(grid: Grid, kinds: NDArray[np.uint8], above: range, first: int) -> tuple[list[str], list[str]]:
    """The names of the columns, each with its unit if that has a row of its own, and the lines above them."""
    rows = [grid.texts(grid.cells[row]) for row in above[-50:]]
    needed = np.flatnonzero(kinds[first] == Kind.NUMBER)[-1:]
    header = [""] * kinds.shape[1]
    units = None
    for at in range(len(rows) - 1, max(len(rows) - 4, -1), -1):
        filled = [cell for cell in rows[at] if cell]
        if not any(rows[at][1:]) and not (kinds.shape[1] == 1 or needed.tolist() == [0]):
            continue
        if all(re.fullmatch(r"[-=_*]+", cell) for cell in filled):
            continue
        if (
            units is None
            and at > 0
            and any(map(is_unit, filled))
            and all(is_unit(cell) for cell in rows[at][2:] if cell)
        ):
            named = all(name for name, unit in zip(rows[at - 1], rows[at], strict=True) if is_unit(unit))
            if named and not TIME_WORD.search(words_of(rows[at][0])):
                units = rows[at]
                continue
        header, rows = rows[at], rows[:at]
        break
    if units:
        header = [
            f"{name} [{unit.strip('()[]')}]" if is_unit(unit) else name
            for name, unit in zip(header, units, strict=True)
        ]
    return [" ".join(name.split()) for name in header], [" ".join(filter(None, row)) for row in rows]


def _untimed_table(grid: Grid, kinds: NDArray[np.uint8]) -> list[Table]:
    """Numbers alone, a row a step."""
    is_value = (kinds == Kind.NUMBER) | (kinds == Kind.NO_VALUE)
    if not (kinds == Kind.NUMBER).any():
        return []
    only_values = is_value.any(axis=1) & (is_value | (kinds == Kind.BLANK)).all(axis=1)
    usual = Counter(is_value.sum(axis=1)[only_values].tolist()).most_common(1)
    if not usual or only_values.sum() < 0.5 * is_value.any(axis=1).sum():
        row = int(np.flatnonzero((kinds == Kind.NUMBER).any(axis=1))[-1])
        example = next((word for word in grid.texts(grid.cells[row][kinds[row] > Kind.NO_VALUE])), "")
        raise UnreadableError(
            f"no column holds dates or times that Gridlet can read, and {example[:40]!r} is no number",
            "write times like 2024-01-31 13:00, or keep only numbers, with a row for each step",
            int(grid.lines[row]),
        )
    first = int(np.argmax(only_values))
    if kinds.shape[1] > 1 and kinds[first, 0] == Kind.BLANK and first == 0 < len(kinds) - 1:
        first += 1
    # A first row with text in one cell is still a row, if a header stands above it.
    while first > 1 and is_value[first - 1].any() and (kinds[first - 2] == Kind.TEXT).sum() >= max(usual[0][0], 2):
        first -= 1
    header, title = _header(grid, kinds, range(first), first)
    if first and not any(header):
        header = grid.texts(grid.cells[first - 1])
    return [Table(grid, header, np.arange(first, len(kinds)), None, title)]
