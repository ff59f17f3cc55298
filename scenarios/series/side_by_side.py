"""Separates tables that stand side by side, each with times of its own."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..reading.encoding import UnreadableError
from .cells import Kind
from .headers import names_time, says_end
from .spec import DateOrder
from .tables import Table
from .time_columns import read_column
from .timestamps import read_numeric_times
from .units import words_of

_ABOUT_THE_ROW = re.compile(
    r"\b(?:local|lokal\w*|utc|gmt|creat\w+|updat\w+|modif\w+|chang\w+|receiv\w+|publi\w+|peak|max)\b"
)
_MOST_TABLES = 1000


def side_by_side(table: Table, order: DateOrder | None) -> list[Table]:
    """The table itself, unless a column of times to the right of some values has values of its own."""
    if table.time_column is None or table.cells.shape[1] < 4:
        return [table]
    dates, clocks, numbers = (table.shares(kind) for kind in (Kind.DATE, Kind.CLOCK, Kind.NUMBER))
    filled = 1 - table.shares(Kind.BLANK)
    names = [_stem(name) for name in table.header]
    is_time = dates + clocks > filled / 2
    if not is_time[table.time_column]:
        is_time |= np.array([_holds_numeric_times(table, column) for column in range(len(names))])
    is_value = (numbers > 0) & ~is_time
    leads = is_time & (clocks <= dates if dates.any() else True)
    if np.count_nonzero(leads) < 2:
        return [table]
    first, last = np.flatnonzero(leads)[[0, -1]].tolist()
    values_come_first = is_value[:first].any() and not is_value[last:].any()
    starts, cuts = [first], [0]
    for column in np.flatnonzero(leads)[1 : 2 * _MOST_TABLES].tolist():
        if is_value[starts[-1] : column].any() and (values_come_first or is_value[column:].any()):
            cut = starts[-1] + int(np.argmax(is_value[starts[-1] :])) if values_come_first else column
            is_set_apart = not filled[cut - 1] or names[column] == names[starts[-1]]
            is_shorter = not values_come_first and _end_together(
                table, column, column + int(np.argmax(is_value[column:]))
            )
            if is_set_apart or is_shorter or _has_own_times(table, column, starts[-1], order):
                starts.append(column)
                cuts.append(cut)
    cuts.append(len(names))
    times = [table.cells[:, left:right][:, is_time[left:right]] for left, right in pairwise(cuts)]
    if all(np.array_equal(own, times[0]) for own in times[1:]):
        return [table]
    return [_part(table, slice(left, right), at) for (left, right), at in zip(pairwise(cuts), starts, strict=True)]


def _holds_numeric_times(table: Table, column: int) -> bool:
    """Unix times and a spreadsheet's day numbers look like values, but run one way under a name for times."""
    assert table.time_column is not None
    name = table.header[column]
    is_named = names_time(name) or (name and _stem(name) == _stem(table.header[table.time_column]))
    if column == table.time_column or not is_named:
        return column == table.time_column
    numbers = table.numbers(column)
    steps = np.diff(numbers[np.isfinite(numbers)])
    return bool(read_numeric_times(numbers, spreadsheet_days=True) and ((steps > 0).all() or (steps < 0).all()))


def _stem(name: str) -> str:
    """`Time.1` and `Time 2` repeat `Time`."""
    return re.sub(r"[\W\d_]+$", "", name.casefold())


def _end_together(table: Table, times: int, values: int) -> bool:
    """Whether both columns are filled down to the same row, and empty below it."""
    filled = table.cells[:, [times, values]] != 0
    count = np.count_nonzero(filled[:, 0])
    return bool(count < len(filled) - 1 and filled[:count].all() and not filled[count:].any())


def _has_own_times(table: Table, column: int, earlier: int, order: DateOrder | None) -> bool:
    """Whether the times advance evenly, and are no further fact about each row, such as its end."""
    name = table.header[column]
    is_of_the_row = says_end(name) or bool(_ABOUT_THE_ROW.search(words_of(name)))
    if table.shares(Kind.CLOCK)[column + 1 : column + 2].any():
        return not is_of_the_row
    own = _resolution(table, column, order)
    if not own or not is_of_the_row:
        return bool(own)
    other = _resolution(table, earlier, order)
    return bool(other) and not 0.6 < own / other < 1.5


def _resolution(table: Table, column: int, order: DateOrder | None) -> float:
    """The distance between most rows' times; 0 if they keep none."""
    try:
        times = read_column(_part(table, slice(column, column + 1), column), 0, order).times
    except UnreadableError:
        return 0.0
    distances = np.diff(times[np.isfinite(times)])
    usual = float(np.median(distances)) if len(distances) else 0.0
    return abs(usual) if usual and (np.abs(distances - usual) <= 0.11 * abs(usual)).mean() > 0.6 else 0.0


def _either(own: str, of_table: str) -> str:
    """A table's name stands above its first column."""
    return own or of_table


def _part(table: Table, columns: slice, time_column: int) -> Table:
    """Below the shorter table there are empty cells, and perhaps its total."""
    own = table.cells[:, columns]
    stamped = np.flatnonzero(~np.isin(table.grid.kinds[table.cells[:, time_column]], (Kind.BLANK, Kind.TEXT)))
    kept = own.any(axis=1) & (np.arange(len(own)) <= (stamped[-1] if len(stamped) else len(own)))
    return replace(
        table,
        grid=replace(table.grid, cells=table.grid.cells[:, columns]),
        header=table.header[columns],
        labels=[tuple(map(_either, labels, table.labels[columns.start])) for labels in table.labels[columns]],
        rows=table.rows[kept] if kept.any() else table.rows,
        time_column=time_column - columns.start,
        skipped=table.lines[~kept & own.any(axis=1)].tolist(),
        left=columns.start,
    )
