"""Finds the tables in a grid: their headers and their rows, among titles, totals and empty lines."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..reading.encoding import UnreadableError
from .cells import Codes, Grid, Kind, Rows
from .headers import MOST_NOTES, Head, names_time, read_head
from .notes import Notes
from .timestamps import read_numeric_times

_MOST_TABLES = 5000


@dataclass(eq=False)
class Table:
    """The header and the data rows of one table in a grid."""

    grid: Grid
    header: list[str]
    """A name for each column of the grid, empty where there is none."""
    labels: list[tuple[str, ...]]
    """What the other rows of the header say of each column."""
    rows: Rows
    time_column: int | None
    notes: Notes
    skipped: list[int] = field(default_factory=list)
    """The lines among and below the rows that hold no data."""
    left: int = 0
    """How many columns of the file stand to the left of the table."""

    def __post_init__(self) -> None:
        first, last = int(self.rows[0]), int(self.rows[-1])
        rows = slice(first, last + 1) if last - first + 1 == len(self.rows) else self.rows
        self.cells: Codes = self.grid.cells[rows]
        self.lines: Codes = self.grid.lines[rows]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column's values with whichever decimal mark fits, and NaN for text."""
        codes = self.cells[:, column]
        point = self.grid.with_point[codes]
        return np.where(np.isnan(point), self.grid.with_comma[codes], point)

    def shares(self, kind: Kind) -> NDArray[np.float64]:
        """For each column, how much of it is of this kind."""
        share: NDArray[np.float64] = (self.grid.kinds == kind)[self.cells].mean(axis=0)
        return share


@dataclass
class _Part:
    """A block of rows under one header."""

    head: Head
    rows: list[int] = field(default_factory=list)
    times: set[int] = field(default_factory=set)
    skipped: list[int] = field(default_factory=list)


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
    _add_rows_with_wrong_times(grid, kinds, column, is_data)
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
        named = first > 0 and names_time(grid.words[grid.cells[first - 1, column]])
        known = numbers[np.isfinite(numbers)]
        if len(known) > 0.5 * numeric_rows and (named or (column == 0 and len(np.unique(known)) > len(known) / 2)):
            times = read_numeric_times(numbers, spreadsheet_days=named)
            if times is not None:
                return column, np.isfinite(times[0])
    if clocks.max() > 0.5 * numeric_rows:
        column = int(np.argmax(clocks))
        return column, kinds[:, column] == Kind.CLOCK
    return None, np.zeros(len(kinds), bool)


def _add_rows_with_wrong_times(grid: Grid, kinds: NDArray[np.uint8], column: int, is_data: NDArray[np.bool_]) -> None:
    """Such rows are data, to be reported. Taken for a header or a total, they would vanish."""
    first, last = np.flatnonzero(is_data)[[0, -1]]
    for row in np.flatnonzero(~is_data).tolist():
        numbers = kinds[row] == Kind.NUMBER
        word = grid.words[grid.cells[row, column]]
        if np.count_nonzero(numbers) <= numbers[column]:
            continue
        if word[:1].isdigit() or kinds[row, column] == Kind.NO_VALUE:
            is_data[row] = is_data[max(row - 1, 0) : row + 2].any()
        elif first < row < last:
            is_data[row] = not word and is_data[row - 1] and not np.array_equal(grid.cells[row], grid.cells[first - 1])
        elif row == first - 1 and row > 0 and not names_time(word):
            # Under a header of words, a row of numbers is no second header.
            is_header = not word or names_time(grid.words[grid.cells[row - 1, column]])
            is_data[row] = is_header and (kinds[row - 1, [column, *np.flatnonzero(numbers)]] == Kind.TEXT).all()


def _split(grid: Grid, kinds: NDArray[np.uint8], column: int, is_data: NDArray[np.bool_]) -> list[Table]:
    """Rows belong together until a new header comes, unless it is the same header and time goes on."""
    edges = np.flatnonzero(np.diff(is_data, prepend=False, append=False)).tolist()
    if len(edges) > 2 * _MOST_TABLES:
        raise UnreadableError("rows of data and of text alternate thousands of times", "remove the rows of text")
    parts: list[_Part] = []
    for above, first, last in zip([0, *edges[1:-1:2]], edges[::2], edges[1::2], strict=True):
        head = read_head(grid, kinds, range(above, first), first)
        header = head.names
        times = grid.cells[first:last, column].tolist()
        is_subtotal = (kinds[first - 1] == Kind.NUMBER).any() and not names_time(header[column])
        goes_on = bool(parts) and times[0] not in parts[-1].times and (header == parts[-1].head.names or is_subtotal)
        if goes_on or (parts and not any(header)):
            parts[-1].skipped += grid.lines[above:first].tolist()
        else:
            if len(parts) == 1 and len(parts[0].rows) < min(3, last - first):
                # A line such as `Exported,2024-01-01,3` above the real header.
                parts.pop()
            parts.append(_Part(head))
        parts[-1].rows += range(first, last)
        parts[-1].times.update(times)
    parts[-1].skipped += grid.lines[edges[-1] :].tolist()
    below = [grid.texts(row) for row in grid.cells[edges[-1] :][:MOST_NOTES]]
    return [
        Table(grid, names, labels, np.array(part.rows), column, Notes(title, below), part.skipped)
        for part in parts
        for names, labels, title in [part.head]
    ]


def _untimed_table(grid: Grid, kinds: NDArray[np.uint8]) -> list[Table]:
    """Numbers alone, a row a step."""
    is_value = (kinds == Kind.NUMBER) | (kinds == Kind.NO_VALUE)
    if not (kinds == Kind.NUMBER).any():
        return []
    only_values = is_value.any(axis=1) & (is_value | (kinds == Kind.BLANK)).all(axis=1)
    if only_values.sum() < 0.5 * is_value.any(axis=1).sum():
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
    while first > 1 and (kinds[first - 1] == Kind.NUMBER).any() and (kinds[first - 2] == Kind.TEXT).sum() > 1:
        first -= 1
    header, labels, title = read_head(grid, kinds, range(first), first)
    if first and not any(header):
        header = grid.texts(grid.cells[first - 1])
    return [Table(grid, header, labels, np.arange(first, len(kinds)), None, Notes(title))]
