"""Finds the columns that say whose row it is, in a table that stacks several sites or registers."""

import re
from typing import NamedTuple

import numpy as np

from ...base.record import Array
from .cells import Kind, Rows
from .tables import Table
from .timestamps import DAY, HOUR, Stamps
from .units import words_of

KEY = re.compile(
    r"\b(?:id|entity|sensor|name|site|customer|meter|household|home|channel|category|direction|nmi|mpan)\b"
)
_REGISTER = re.compile(r"\b(?:register|code|obis|kanal|tariff?|type)\b")
_FLAG = re.compile(r"quali|status|flag|estimat|\bnotes?\b|comment|remark|version|revision|\bdst\b")


class KeyHints(NamedTuple):
    """What a scenario tells about keys that the table alone leaves in doubt."""

    short: bool = False
    """Whether a few repeated times are another register's, if a column tells them apart."""
    column: int | None = None
    """The column, counted in the file, that holds a name which the scenario asks for."""


def find_keys(table: Table, columns: list[int], stamps: Stamps, hints: KeyHints) -> list[int]:
    keys = _key_columns(table, columns, stamps)
    if hints.column is not None and (named := hints.column - table.left) in columns:
        return sorted({*keys, named})
    return _with_key_of_few_rows(table, columns, stamps, keys) if hints.short else keys


def column_holding(table: Table, name: str) -> int | None:
    """The first column in which some rows, but not all, have this text."""
    words = np.flatnonzero(table.grid.kinds == Kind.TEXT)
    codes = [code for code in words.tolist() if table.grid.words[code].casefold() == name.casefold()]
    shares = np.isin(table.cells, codes).mean(axis=0) if codes else np.zeros(0)
    return next(iter(np.flatnonzero((shares > 0) & (shares < 1)).tolist()), None)


def _key_columns(table: Table, columns: list[int], stamps: Stamps) -> list[int]:
    """The columns that tell apart the rows of one time, where most times have several."""
    count = len(table.cells)
    group = np.unique(stamps.times, return_inverse=True)[1]
    repeats = bool(group.max() + 1 <= 0.75 * count)
    named = {at: bool(KEY.search(words_of(table.header[at]))) for at in columns}
    ranked = [(not named[at], at) for at in columns if _may_be_key(table, at, named[at], repeats)]
    keys: list[int] = []
    for _, at in sorted(ranked)[: len(columns) - 1]:
        finer = _refined(table, group, at)
        if finer.max() > 1.05 * group.max() or not (repeats or keys):
            keys.append(at)
            group = finer
    return sorted(keys)


def _with_key_of_few_rows(table: Table, columns: list[int], stamps: Stamps, keys: list[int]) -> list[int]:
    """Adds the column that explains the times that still repeat, as those of a shorter second register do."""
    group = np.unique(stamps.times, return_inverse=True)[1]
    for at in keys:
        group = _refined(table, group, at)
    repeated = (np.bincount(group)[group] > 1) & np.isfinite(stamps.times)
    if not repeated.any() or len(columns) - len(keys) < 2 or _only_in_autumn_nights(stamps.times[repeated]):
        return keys
    for at in columns:
        name = words_of(table.header[at])
        if at in keys or _FLAG.search(name):
            continue
        if _may_be_key(table, at, bool(KEY.search(name) or _REGISTER.search(name)), True):
            finer = _refined(table, group, at)
            still = np.count_nonzero((np.bincount(finer)[finer] > 1) & repeated)
            if (
                still <= 0.1 * np.count_nonzero(repeated)
                and np.unique(table.cells[:, at], return_counts=True)[1].min() > 1
            ):
                return sorted([*keys, at])
    return keys


def _only_in_autumn_nights(times: Array) -> bool:
    """Whether the clocks going back explain the repeats: one hour of a night, in a month in which that happens."""
    months = times.astype(np.int64).astype("M8[ms]").astype("M8[M]").astype(int) % 12 + 1
    hours = times % DAY / HOUR
    return bool(np.isin(months, (3, 4, 10, 11)).all() and 1 <= hours.min() <= hours.max() <= min(4, hours.min() + 1))


def _refined(table: Table, group: Rows, column: int) -> Rows:
    return np.unique(group * len(table.grid.words) + table.cells[:, column], return_inverse=True)[1]


def _may_be_key(table: Table, column: int, is_named: bool, times_repeat: bool) -> bool:
    """Text needs one sign of being a key, and numbers need both: a column called `home` usually holds a load."""
    if not (is_named or times_repeat):
        return False
    cells = table.cells[:, column]
    codes = np.unique(cells)
    if np.isin(table.grid.kinds[cells], (Kind.TEXT, Kind.CLOCK)).mean() > 0.5:
        return len(codes) > 1
    is_name = all(map(str.isalnum, table.grid.texts(codes)))
    return is_named and times_repeat and is_name and 1 < len(codes) <= len(cells) / 2


def groups(table: Table, keys: list[int]) -> list[tuple[str, Rows | slice]]:
    """Each key with its rows, in the order in which they first appear."""
    if not keys:
        return [("", slice(None))]
    rows: dict[str, list[int]] = {}
    for row, words in enumerate(zip(*(table.grid.texts(table.cells[:, at]) for at in keys), strict=True)):
        rows.setdefault(" ".join(words), []).append(row)
    return [(key, np.array(found)) for key, found in rows.items()]
