"""Reads the rows above a table's data: the names of its columns, in one row or several, and its title."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cells import Grid, Kind
from .units import is_unit, words_of

TIME_WORD = re.compile(
    r"\b(?:(?:date|time|zeit|datum|stamp|epoch|unix|fecha|giorno|tijd)\w*|\w*(?:time|zeit)|ts|t|utc|start|end|data|day)\b"
)
HOUR_NAME = re.compile(
    r"(?:(?:settlement|trading|delivery|market|opr) ?)?"
    r"(?:(?:hours?|hr)(?: ?(?:end(?:ing)?|beginning|of day))?|he|hh?|hh24"
    r"|stunde|std|h?ora|heure|uur|timme|tunti|[gh]od[zi]+na)"
)
MINUTE_NAME = re.compile(r"min(?:ut[aeoi]?s?|uten|uut|uutti)?|mi|mn|mm")
_END = re.compile(r"\b(?:end\w{0,4}|to|until|bis|fin|fine|tot|eind\w*|hasta)\b")
_START = re.compile(r"\b(?:start\w*|begin\w*|from|von|van)\b")
MOST_NOTES = 100
_MOST_HEADER_ROWS = 6


class Head(NamedTuple):
    """Everything above a table's first row of data."""

    names: list[str]
    """A name for each column of the grid, with its unit if that has a row of its own; empty where there is none."""
    labels: list[tuple[str, ...]]
    """What the other rows of the header say of each column, the nearest row first."""
    title: list[list[str]]


def names_time(header: str) -> bool:
    return TIME_WORD.search(words_of(header)) is not None


def says_start(header: str) -> bool:
    return _START.search(words_of(header)) is not None


def says_end(header: str) -> bool:
    return _END.search(words_of(header)) is not None and not says_start(header)


def read_head(grid: Grid, kinds: NDArray[np.uint8], above: range, first: int) -> Head:
    above = above[-MOST_NOTES:]
    rows = [grid.texts(grid.cells[row]) for row in above]
    is_narrow = not kinds[first, 1:].any()
    header = units = [""] * kinds.shape[1]
    upper: list[list[str]] = []
    for at in reversed(range(len(rows))[-3:]):
        row = rows[at]
        if not (is_narrow or any(row[1:])) or all(re.fullmatch(r"[-=_*]*", cell) for cell in row):
            continue
        if at > 0 and not any(units) and _gives_units(row, rows[at - 1]):
            units = row
            continue
        header, rows = row, rows[:at]
        upper = _upper_rows(grid, kinds, above[: at + 1], first)
        break
    names = []
    for at, (name, unit) in enumerate(zip(header, units, strict=True)):
        name = name or next(filter(None, (row[at] for row in upper[::-1])), "")
        names.append(" ".join((f"{name} [{unit.strip('()[]')}]" if is_unit(unit) else name).split()))
    spread = [_unmerged(row, header) for row in upper]
    return Head(names, list(zip(units, *spread, strict=True)), rows)


def _gives_units(row: list[str], names: list[str]) -> bool:
    units = [at for at, cell in enumerate(row) if is_unit(cell)]
    is_header = names_time(row[0]) and not names_time(names[0])
    return bool(units) and all(names[at] for at in units) and not is_header


def _upper_rows(grid: Grid, kinds: NDArray[np.uint8], above: range, first: int) -> list[list[str]]:
    """The rows right above the last of `above` that also have a cell for each column, unlike a title."""
    outside = (kinds[[above[-1], first]] == Kind.BLANK).all(axis=0)
    upper = []
    for row in reversed(above[-_MOST_HEADER_ROWS - 1 : -1]):
        found = set(kinds[row, 1:].tolist()) - {Kind.BLANK}
        is_adjacent = grid.lines[row + 1] - grid.lines[row] == 1
        if not is_adjacent or kinds[row, outside].any() or found not in ({Kind.TEXT}, {Kind.NUMBER}):
            break
        upper.append(grid.texts(grid.cells[row]))
    return upper


def _unmerged(row: list[str], header: list[str]) -> list[str]:
    """A spreadsheet keeps the text of merged cells in the first of them."""
    if row[0] and sum(map(bool, row[1:])) < 2:
        return row
    spread = row[1:]
    for at in range(1, len(spread)):
        spread[at] = spread[at] or spread[at - 1]
    return [row[0], *(cell if name else "" for cell, name in zip(spread, header[1:], strict=True))]


def telling_names(names: list[str], labels: list[tuple[str, ...]]) -> list[str]:
    """Where columns share a name, such as `Avg` or `import`, another row of the header may tell them apart."""
    counts = Counter(names)
    twins = [at for at, name in enumerate(names) if counts[name] > 1]
    others = {name for name in names if counts[name] == 1}
    for form in ("{0}", "{0} {1}"):
        for row in range(1, len(labels[0])) if twins else ():
            own = {at: form.format(labels[at][row], names[at]) for at in twins}
            is_named = all(labels[at][row] and not is_unit(labels[at][row]) for at in twins)
            if is_named and len(set(own.values()) - others) == len(twins):
                return [own.get(at, name) for at, name in enumerate(names)]
    return names


def other_names(name: str, labels: tuple[str, ...]) -> tuple[str, ...]:
    """Each row's name for a column, alone and joined with those below it."""
    upper = [label for label in labels[:0:-1] if label]
    return (name, labels[0], *upper, *(f"{label} {name}" for label in upper), " ".join(upper), " ".join([*upper, name]))
