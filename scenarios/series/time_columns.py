"""Finds a table's times, in one column or spread over several."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..reading.encoding import UnreadableError
from .cells import Kind
from .headers import TIME_WORD, says_end, says_start
from .notes import ZONE_LABEL
from .numbered_times import counted_hours, numbered_times
from .spec import DateOrder
from .tables import Table
from .timestamps import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Stamps,
    bare_range,
    find_date_order,
    read_moments,
    read_numeric_times,
)
from .units import bare_name, words_of
from .zone_names import is_local, stated_zone, without_zone, zone_in

_CENTRAL_EUROPE = zone_in("CET/CEST")
_ELAPSED = {r"h|hours?|stunde": HOUR, r"min|minutes?": MINUTE, r"s|sec|seconds?": SECOND}


class _Candidate(NamedTuple):
    """A column that may hold the table's times."""

    stamps: Stamps
    header: str


def read_column(table: Table, column: int, order: DateOrder | None) -> Stamps:
    """The dates or times of one column."""
    zone = _zone_of(table, column)
    if table.grid.kinds[table.cells[:, column]].tolist().count(Kind.NUMBER) > len(table.cells) / 2:
        numeric = read_numeric_times(table.numbers(column), spreadsheet_days=True)
        times, is_unix = numeric or (np.full(len(table.cells), np.nan), False)
        return Stamps(times, np.zeros(len(times)) if is_unix else None, zone=zone)
    codes, inverse = np.unique(table.cells[:, column], return_inverse=True)
    words = table.grid.texts(codes)
    words, named = without_zone(words, table.grid.words[table.cells[0, column]])
    zone = named or zone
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


def _zone_of(table: Table, column: int) -> str | None:
    """The zone that any row of the column's header names."""
    return next(filter(None, map(zone_in, (table.header[column], *table.labels[column]))), None)


def _zone_around(table: Table, header: str) -> str | None:
    """The zone in a column of its own, or in the notes."""
    for column, name in enumerate(table.header[:100]):
        if re.fullmatch(ZONE_LABEL, bare_name(name)) and not np.ptp(table.cells[:, column]):
            return stated_zone(table.grid.words[table.cells[0, column]])
    return table.notes.zone(header)


def find_stamps(table: Table, order: DateOrder | None) -> tuple[Stamps, set[int]]:
    """The time of each row, and the columns that hold times."""
    assert table.time_column is not None
    clocks = np.flatnonzero(table.shares(Kind.CLOCK) > 0.5).tolist()
    dates = sorted({table.time_column, *np.flatnonzero(table.shares(Kind.DATE) > 0.5).tolist()} - set(clocks))
    if not dates and table.shares(Kind.DATE).any():
        raise UnreadableError("only some rows have a date", "write the date in every row", int(table.lines[0]))
    days = {column: read_column(table, column, order) for column in dates[:6]}
    whole_days = [column for column, stamps in days.items() if not np.nansum(stamps.times % DAY)]
    if dates and not whole_days:
        # Beside whole timestamps, 1-2 is a name.
        clocks = [at for at in clocks if not bare_range(table.grid.words[table.cells[0, at]])]
    used = {*dates, *clocks}
    candidates = [_Candidate(stamps, table.header[column]) for column, stamps in days.items()]
    for column in clocks[:6]:
        clock = read_column(table, column, None)
        if whole_days:
            day = max((at for at in whole_days if at < column), default=whole_days[0])
            counted = counted_hours(table, days[day], column) if len(clocks) == 1 else None
            stamps = replace(counted, zone=clock.zone or counted.zone) if counted else clock.on(days[day])
            candidates.insert(clocks.index(column), _Candidate(stamps, table.header[column]))
        elif not dates:
            rolled = DAY * np.cumsum(np.diff(clock.times, prepend=0) < -DAY / 2)
            candidates.append(_Candidate(clock.on(Stamps(rolled.astype(float), dated=False)), table.header[column]))
    if whole_days and not clocks and (numbered := numbered_times(table, days[whole_days[0]], used)):
        stamps, columns = numbered
        zone = next(filter(None, (_zone_of(table, at) for at in sorted(columns))), stamps.zone)
        candidates.insert(0, _Candidate(replace(stamps, zone=zone), ""))
        used |= columns
    stamps, header = _choose(candidates)
    if is_local(stamps.zone) and stamps.zone != _CENTRAL_EUROPE:
        stamps = replace(stamps, zone_may_yield=any(_zone_of(table, at) == stamps.zone for at in used))
    if stamps.zone is None and "local" not in header.lower() and stamps.dated:
        zone = _zone_around(table, header)
        stamps = replace(stamps, zone=zone, zone_may_yield=is_local(zone))
    return replace(stamps, typical=table.grid.yearless), used


def _choose(candidates: list[_Candidate]) -> _Candidate:
    """The column that tells the rows apart best, with the ends of their intervals if another column has them."""
    counts = [len(np.unique(candidate.stamps.times)) for candidate in candidates]
    best = [candidate for candidate, count in zip(candidates, counts, strict=True) if count >= 0.9 * max(counts)]
    ending = [one for one in best if says_end(one.header)]
    others = [candidate for candidate in best if not any(candidate is one for one in ending)]
    if not others:
        return _Candidate(replace(ending[0].stamps, side=ending[0].stamps.side or "end"), ending[0].header)
    stamps, header = others[0]
    if ending and stamps.ends is None:
        ends = ending[0].stamps.times
        ends = np.where(ends < stamps.times - DAY / 2, ends + DAY, ends)
        if (ends > stamps.times).mean() > 0.5:
            return _Candidate(replace(stamps, ends=ends, side="start"), header)
    return _Candidate(replace(stamps, side=stamps.side or ("start" if says_start(header) else None)), header)


def elapsed_stamps(table: Table) -> Stamps | None:
    """The times of a table of numbers whose first column counts hours, minutes or seconds."""
    name = words_of(table.header[0])
    for pattern, unit in _ELAPSED.items():
        if re.fullmatch(rf"(?:(?:time|t|elapsed)\W*)?(?:{pattern})\W*", name) and table.cells.shape[1] > 1:
            times = np.round(table.numbers(0) * unit)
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
