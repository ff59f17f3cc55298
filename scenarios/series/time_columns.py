"""Finds a table's times, in one column or spread over several."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.record import Array
from ..reading.encoding import UnreadableError
from .cells import Kind
from .spec import DateOrder
from .tables import TIME_WORD, Table
from .timestamps import DAY, HOUR, MINUTE, SECOND, Stamps, find_date_order, read_moments, read_numeric_times
from .units import words_of

_END = re.compile(r"\b(?:end\w{0,4}|to|until|bis|fin|fine|tot|eind\w*|hasta)\b")
_START = re.compile(r"\b(?:start\w*|begin\w*|from|von|van)\b")
_PERIOD = re.compile(r"(?:settlement |trading )?(?:hour(?: ending)?|hr|he|stunde|h?ora|heure|uur|period|interval)")
_ELAPSED = {r"h|hours?|stunde": HOUR, r"min|minutes?": MINUTE, r"s|sec|seconds?": SECOND}


class _Candidate(NamedTuple):
    """A column that may hold the table's times."""

    stamps: Stamps
    header: str


def numbers_in(table: Table, column: int) -> Array:
    codes = table.cells[:, column]
    point = table.grid.with_point[codes]
    return np.where(np.isnan(point), table.grid.with_comma[codes], point)


def read_column(table: Table, column: int, order: DateOrder | None) -> Stamps:
    """The dates or times of one column."""
    zone = _zone_in(table.header[column])
    if table.grid.kinds[table.cells[:, column]].tolist().count(Kind.NUMBER) > len(table.cells) / 2:
        numeric = read_numeric_times(numbers_in(table, column), spreadsheet_days=True)
        times, is_unix = numeric or (np.full(len(table.cells), np.nan), False)
        return Stamps(times, np.zeros(len(times)) if is_unix else None, zone=zone)
    codes, inverse = np.unique(table.cells[:, column], return_inverse=True)
    words = table.grid.texts(codes)
    if named := re.search(r" [A-Z][a-z]+/[\w/]+$", table.grid.words[table.cells[0, column]]):
        words, zone = [word.removesuffix(named[0]) for word in words], named[0].strip()
    try:
        moments = read_moments(words, order or find_date_order(words))
    except UnreadableError as error:
        raise UnreadableError(error.message, error.fix, int(table.lines[0])) from None
    is_date = table.grid.kinds[codes] == Kind.DATE
    dated = bool(is_date[inverse].mean() > 0.5)
    moments[is_date != dated] = np.nan
    times, offsets, ends = moments[inverse].T
    given = None if np.isnan(offsets).all() else offsets
    if np.isfinite(ends).any():
        return Stamps(times, given, ends, "start", zone, dated)
    midnights = [words[at] for at in np.flatnonzero(moments[:, 0] % DAY == 0)]
    ends_days = midnights and all("24:00" in word for word in midnights)
    return Stamps(times, given, None, "end" if ends_days else None, zone, dated)


def _zone_in(header: str) -> str | None:
    text = words_of(header)
    if match := re.search(r"\b(?:utc|gmt) ?([+-][01]?\d(?::?[0-5]\d)?)(?!\d)", text):
        return match[1]
    if re.search(r"\bcet\W+cest\b|\bmez\W+mesz\b", text):
        return "Europe/Brussels"
    return "UTC" if re.search(r"\b(?:utc|gmt)\b", text) else None


def find_stamps(table: Table, order: DateOrder | None) -> tuple[Stamps, set[int]]:
    """The time of each row, and the columns that hold times."""
    assert table.time_column is not None
    clocks = np.flatnonzero(table.shares(Kind.CLOCK) > 0.5).tolist()
    dates = sorted({table.time_column, *np.flatnonzero(table.shares(Kind.DATE) > 0.5).tolist()} - set(clocks))
    if not dates and table.shares(Kind.DATE).any():
        raise UnreadableError("only some rows have a date", "write the date in every row", int(table.lines[0]))
    used = {*dates, *clocks}
    days = {column: read_column(table, column, order) for column in dates[:6]}
    whole_days = [column for column, stamps in days.items() if not np.nansum(stamps.times % DAY)]
    candidates = [_Candidate(stamps, table.header[column]) for column, stamps in days.items()]
    for column in clocks[:6]:
        clock = read_column(table, column, None)
        if whole_days:
            day = max((at for at in whole_days if at < column), default=whole_days[0])
            candidates.insert(clocks.index(column), _Candidate(_join(days[day], clock), table.header[column]))
        elif not dates:
            rolled = DAY * np.cumsum(np.diff(clock.times, prepend=0) < -DAY / 2)
            candidates.append(_Candidate(_join(Stamps(rolled.astype(float), dated=False), clock), table.header[column]))
    if whole_days and not clocks:
        for column, name in enumerate(table.header):
            if _PERIOD.fullmatch(words_of(name)) and (clock_of_day := _periods(numbers_in(table, column))):
                candidates.insert(0, _Candidate(_join(days[whole_days[0]], clock_of_day), ""))
                used.add(column)
                break
    return _choose(candidates), used


def _join(day: Stamps, clock: Stamps) -> Stamps:
    ends = None if clock.ends is None else day.times + clock.ends
    return Stamps(day.times + clock.times, clock.offsets, ends, clock.side, clock.zone or day.zone, day.dated)


def _periods(numbers: Array) -> Stamps | None:
    """Hours or settlement periods, counted within each day from 0 or from 1."""
    known = numbers[np.isfinite(numbers)]
    if not len(known) or known.min() not in (0, 1):
        return None
    index = numbers - known.min()
    count = next((count for count in (24, 48, 96, 288) if count - 1 <= np.nanmax(index) <= count * 25 / 24), None)
    return None if count is None else Stamps(np.where(index < count, index * DAY / count, np.nan), side="start")


def _choose(candidates: list[_Candidate]) -> Stamps:
    """The column that tells the rows apart best, and the one that says where their intervals end."""
    counts = [len(np.unique(candidate.stamps.times)) for candidate in candidates]
    best = [candidate for candidate, count in zip(candidates, counts, strict=True) if count >= 0.9 * max(counts)]
    ending = [one for one in best if _END.search(text := words_of(one.header)) and not _START.search(text)]
    others = [candidate for candidate in best if not any(candidate is one for one in ending)]
    if not others:
        return replace(ending[0].stamps, side=ending[0].stamps.side or "end")
    stamps, header = others[0]
    if ending and stamps.ends is None:
        ends = ending[0].stamps.times
        ends = np.where(ends < stamps.times - DAY / 2, ends + DAY, ends)
        if (ends > stamps.times).mean() > 0.5:
            return replace(stamps, ends=ends, side="start")
    return replace(stamps, side=stamps.side or ("start" if _START.search(words_of(header)) else None))


def elapsed_stamps(table: Table) -> Stamps | None:
    """The times of a table of numbers whose first column counts hours, minutes or seconds."""
    name = words_of(table.header[0])
    for pattern, unit in _ELAPSED.items():
        if re.fullmatch(rf"(?:(?:time|t|elapsed)\W*)?(?:{pattern})\W*", name) and table.cells.shape[1] > 1:
            times = np.round(numbers_in(table, 0) * unit)
            times[np.abs(times) > 50 * 365 * DAY] = np.nan
            counts_from_one = len(times) > 1 and times[1] == 2 * times[0]
            return Stamps(times, side="end" if counts_from_one else "start", dated=False)
    for header in table.header[:4]:
        text = words_of(header)
        if (TIME_WORD.fullmatch(text) and text != "data") or re.fullmatch(r"(?:date|time)\b.*|year|month|hour", text):
            raise UnreadableError(
                f"the column {header!r} holds no dates or times that Gridlet can read",
                "write times like 2024-01-31 13:00; if each row is one step, call the column step",
                int(table.lines[0]),
            )
    return None
