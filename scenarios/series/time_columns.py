"""Finds a table's times, in one column or spread over several."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ..reading.encoding import UnreadableError
from .cells import Kind
from .day_periods import PERIODS_A_DAY
from .headers import TIME_WORD
from .notes import ZONE_LABEL
from .spec import DateOrder
from .tables import Table
from .timestamps import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Periods,
    Stamps,
    bare_range,
    find_date_order,
    read_moments,
    read_numeric_times,
)
from .units import bare_name, words_of
from .zone_names import stated_zone, without_zone, zone_in

_END = re.compile(r"\b(?:end\w{0,4}|to|until|bis|fin|fine|tot|eind\w*|hasta)\b")
_START = re.compile(r"\b(?:start\w*|begin\w*|from|von|van)\b")
_OF_MARKET = r"(?:(?:settlement|trading|delivery|market|opr) ?)?"
_HOUR = re.compile(
    rf"{_OF_MARKET}(?:hours?(?: ?(?:ending|beginning|of day))?"
    r"|hr|he|hh?|stunde|std|h?ora|heure|uur|timme|tunti|[gh]od[zi]+na)"
)
_PERIOD = re.compile(
    rf"{_OF_MARKET}(?:p[eé]r[ií]od[eo]?|interval+o?|sp|mtu|quarter(?: hour)?|viertelstunde)(?: (?:no|number|id))?"
)
_MINUTE = re.compile(r"min(?:ut[eoi]?s?|uten|uut)?|mi|mn|mm")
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
    zone = _zone_of(table, column)
    if table.grid.kinds[table.cells[:, column]].tolist().count(Kind.NUMBER) > len(table.cells) / 2:
        numeric = read_numeric_times(numbers_in(table, column), spreadsheet_days=True)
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


def says_end(header: str) -> bool:
    return bool(_END.search(text := words_of(header)) and not _START.search(text))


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
            candidates.insert(clocks.index(column), _Candidate(_join(days[day], clock), table.header[column]))
        elif not dates:
            rolled = DAY * np.cumsum(np.diff(clock.times, prepend=0) < -DAY / 2)
            candidates.append(_Candidate(_join(Stamps(rolled.astype(float), dated=False), clock), table.header[column]))
    if whole_days and not clocks and (numbered := _numbered(table, days[whole_days[0]], used)):
        candidates.insert(0, _Candidate(numbered[0], ""))
        used |= numbered[1]
    stamps, header = _choose(candidates)
    if stamps.zone is None and "local" not in header.lower() and stamps.dated:
        stamps = replace(stamps, zone=_zone_around(table, header))
    return replace(stamps, typical=table.grid.yearless), used


def _join(day: Stamps, clock: Stamps) -> Stamps:
    ends = None if clock.ends is None else day.times + clock.ends
    return Stamps(day.times + clock.times, clock.offsets, ends, clock.side, clock.zone or day.zone, day.dated)


def _numbered(table: Table, days: Stamps, dates: set[int]) -> tuple[Stamps, set[int]] | None:
    """The times of a table whose hours, minutes or periods are plain numbers beside the date, and their columns."""
    if len(np.unique(days.times)) == len(days.times):
        return None
    names = [bare_name(name) for name in table.header[:100]]
    numeric = [at for at in np.flatnonzero(table.shares(Kind.NUMBER)[:100] > 0.5).tolist() if at not in dates]
    hour, period, minute = (
        next((at for at in numeric if pattern.fullmatch(names[at])), None) for pattern in (_HOUR, _PERIOD, _MINUTE)
    )
    if not any(names) and len(numeric) > 1:
        # With no header, the number after the date is the period; if that repeats, it is the hour, and minutes follow.
        repeats = (np.diff(numbers_in(table, numeric[0])) == 0).mean() > 0.4
        hour, minute = numeric[:2] if repeats and len(numeric) > 2 else (numeric[0], None)
        if not repeats and np.nanmax(numbers_in(table, numeric[0])) > 25:
            hour, period = None, numeric[0]
    columns = {at for at in (hour, period, minute) if at is not None}
    values = [at for at in numeric if at not in columns]
    vacant = ~(table.grid.kinds == Kind.NUMBER)[table.cells[:, values]].any(axis=1)
    hours, periods, minutes = (None if at is None else numbers_in(table, at) for at in (hour, period, minute))
    stamps = None
    if hours is not None and minutes is not None and np.nanmax(minutes) > 0:
        stamps = _with_minutes(days, hours, minutes)
    elif hours is not None and periods is not None and np.nanmin(periods) == 1 and np.nanmax(periods) in (2, 4, 6, 12):
        first, parts = min(np.nanmin(hours), 1), int(np.nanmax(periods))
        stamps = _counted(days, (hours - first) * parts + periods, 24 * parts, vacant)
    elif periods is not None and (count := _periods_a_day(periods)):
        stamps = _counted(days, periods, count, vacant)
    elif hours is not None and hour is not None:
        count = _periods_a_day(hours) or (24 if np.nanmax(hours) <= 25 else 0)
        stamps = _counted(days, hours, count, vacant, says_end(names[hour]) or names[hour] == "he") if count else None
        columns -= {period}
    zone = next(filter(None, (_zone_of(table, at) for at in sorted(columns))), days.zone)
    return None if stamps is None else (replace(stamps, zone=zone), columns)


def _with_minutes(days: Stamps, hours: Array, minutes: Array) -> Stamps:
    is_from_one = np.nanmin(hours) == 1 and ((hours == 24) & (minutes > 0)).any()
    within = (hours - is_from_one) * HOUR + minutes * MINUTE
    within[~((hours >= 0) & (minutes >= 0) & (minutes <= 60) & (within <= DAY))] = np.nan
    ends_days = (within == DAY).any() or (np.nanmax(minutes) == 60 and np.nanmin(minutes) > 0)
    return _join(days, Stamps(within, side="end" if ends_days else None))


def _periods_a_day(numbers: Array) -> int:
    """Known by the highest number, which a clock change moves by an hour. 0 if no whole day is among them."""
    last = np.nanmax(numbers) + (np.nanmin(numbers) == 0)
    return next((count for count in PERIODS_A_DAY if 23 * count <= 24 * last <= 25 * count + 24), 0)


def _counted(days: Stamps, numbers: Array, count: int, vacant: NDArray[np.bool_], are_ends: bool = False) -> Stamps:
    """Periods that are numbered within each day, from 0 or from 1."""
    lowest, highest = np.nanmin(numbers), np.nanmax(numbers)
    from_one = bool(lowest == 1 or (lowest > 1 and (are_ends or count > 24 or highest >= count)))
    within = np.where(numbers >= from_one, (numbers - from_one) * DAY / count, np.nan)
    stamps = _join(days, Stamps(within, side="start"))
    if lowest > 1 and not from_one:
        begins = f"hour {lowest:g} was assumed to begin at {lowest:02.0f}:00. If it ends then, add stamp: end."
        stamps = replace(stamps, assumption=begins)
    if (numbers[np.isfinite(numbers)] % 1).any():
        return replace(stamps, times=np.where(within < DAY, stamps.times, np.nan))
    return replace(stamps, periods=Periods(days.times, DAY / count, vacant, from_one))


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
    return _Candidate(
        replace(stamps, side=stamps.side or ("start" if _START.search(words_of(header)) else None)), header
    )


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
