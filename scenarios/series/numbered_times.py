"""Times of day that are plain numbers beside a date: hours, minutes, seconds and settlement periods."""

import re

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .cells import Kind
from .day_periods import PERIODS_A_DAY
from .headers import HOUR_NAME, MINUTE_NAME, says_end
from .tables import Table
from .timestamps import DAY, HOUR, MINUTE, SECOND, Periods, Stamps, bare_range
from .units import bare_name

_PERIOD = re.compile(
    r"(?:(?:settlement|trading|delivery|market) ?)?"
    r"(?:p[eé]r[ií]od[eo]?|interval+o?|sp|mtu|quarter(?: hour)?|viertelstunde|time|zeit|uhrzeit|tijd)"
    r"(?: (?:no|number|id))?"
)
_SECOND = re.compile(r"se[ck](?:[ou]nd[eo]?[sn]?)?|ss|segundos?")
_LABEL = re.compile(r"(?:h|he|hour|q|p) ?(\d{1,3})|(\d\d?)(?:[habx*]|:00(?::00)?)?", re.IGNORECASE)
_MOST_COLUMNS = 100


def counted_hours(table: Table, days: Stamps, column: int) -> Stamps | None:
    """Reads `01:00` to `24:00`, or `00 - 01` onwards, as a count if a day of 23 or 25 hours shows it to be one."""
    hours = _labelled_numbers(table, column)
    is_range = bool(bare_range(table.grid.words[table.cells[0, column]]))
    if not np.isfinite(hours).all() or hours.min() < 1 or not (is_range or hours.max() >= 24):
        return None
    _, day, rows = np.unique(days.times, return_inverse=True, return_counts=True)
    lasts = np.zeros(len(rows))
    np.maximum.at(lasts, day, hours)
    if not ((lasts == 25) | ((lasts == 23) & (rows % 23 == 0))).any():
        return None
    return _counted(days, hours, 24, _vacant(table, {column}), are_ends=True)


def numbered_times(table: Table, days: Stamps, dates: set[int]) -> tuple[Stamps, set[int]] | None:
    """The time of each row, and the columns that were needed for it beside those of `dates`."""
    if not _repeat(days.times):
        return None
    names = [bare_name(name) for name in table.header[:_MOST_COLUMNS]]
    is_numeric = table.shares(Kind.NUMBER) > 0.5
    columns = [at for at in range(len(names)) if at not in dates and table.cells[:, at].any()]
    found: list[int | None] = [
        next((at for at in columns if name.fullmatch(names[at]) and _is_mostly_known(_numbers(table, at))), None)
        for name in (HOUR_NAME, _PERIOD, MINUTE_NAME, _SECOND)
    ]
    if found[:2] == [None, None] and (table.grid.has_unnamed_parts or not any(names)):
        found = _by_position(table, days, [at for at in columns if is_numeric[at]])
    hour, period, minute, second = found
    hours, periods, minutes, seconds = (None if at is None else _numbers(table, at) for at in found)
    vacant = _vacant(table, {*dates, *found})
    if hours is not None and hour is not None:
        # Only where an hour has several rows is `min` no minimum, and a period from 1 to 6 no tariff.
        is_split = _repeat(days.times + hours * HOUR, 0.25)
        zeros: set[int] = set()
        if minutes is not None and minute is not None and (is_split or np.nanmin(minutes) == np.nanmax(minutes) <= 60):
            if np.nanmax(minutes) > 0 or (seconds is not None and np.nanmax(seconds) > 0):
                exact = minutes if seconds is None else minutes + seconds * SECOND / MINUTE
                return _with_minutes(days, hours, exact), {hour, minute, *filter(None, [second])}
            zeros = {minute, *filter(None, [second])}
        if periods is None or period is None or not is_split:
            stamps = _of_numbers(days, hours, vacant, 24, says_end(names[hour]) or names[hour] == "he")
            return None if stamps is None else (stamps, {hour, *zeros})
        if np.nanmin(periods) == 1 and (parts := int(np.nanmax(periods))) in (2, 4, 6, 12):
            numbers = (hours - min(np.nanmin(hours), 1)) * parts + periods
            return _counted(days, numbers, 24 * parts, vacant), {hour, period}
    stamps = None if periods is None else _of_numbers(days, periods, vacant)
    return None if stamps is None else (stamps, {at for at in (hour, period) if at is not None})


def _repeat(times: Array, share: float = 0.0) -> bool:
    return len(np.unique(times)) < (1 - share) * len(times)


def _is_mostly_known(numbers: Array) -> bool:
    return bool(np.isfinite(numbers).mean() > 0.5)


def _numbers(table: Table, column: int) -> Array:
    numbers = table.numbers(column)
    if np.isnan(numbers).any():
        numbers = np.where(np.isnan(numbers), _labelled_numbers(table, column), numbers)
    return np.where((numbers >= 0) & (numbers < 10_000), numbers, np.nan)


def _labelled_numbers(table: Table, column: int) -> Array:
    """`H07`, `07:00`, `06 - 07` and `7B`, which marks a repeated hour, as 7."""

    def number(word: str) -> float:
        if (spelt := bare_range(word)) and "." not in word:
            return int(spelt.partition(":")[0]) + 1
        match = _LABEL.fullmatch(word)
        return int(match[1] or match[2]) if match else np.nan

    codes, inverse = np.unique(table.cells[:, column], return_inverse=True)
    numbers: Array = np.array([number(word) for word in table.grid.texts(codes)], dtype=np.float64)[inverse]
    return numbers


def _vacant(table: Table, times: set[int | None] | set[int]) -> NDArray[np.bool_]:
    values = [at for at in range(len(table.header)) if at not in times and at != table.time_column]
    is_number = (table.grid.kinds == Kind.NUMBER)[table.cells[:, values]]
    # A meter's number is there in every row, also in one without a value.
    varies = (table.cells[:, values] != table.cells[0, values]).any(axis=0)
    vacant: NDArray[np.bool_] = ~(is_number[:, varies] if is_number[:, varies].any() else is_number).any(axis=1)
    return vacant


def _by_position(table: Table, days: Stamps, numeric: list[int]) -> list[int | None]:
    """With no names to go by, the number after the date is the hour or period; if it repeats, minutes follow."""
    if len(numeric) < 2 or not _is_mostly_known(first := _numbers(table, numeric[0])):
        return [None] * 4
    has_minutes = len(numeric) > 2 and _repeat(days.times + first, 0.25)
    if has_minutes and _is_mostly_known(_numbers(table, numeric[1])):
        return [numeric[0], None, numeric[1], None]
    return [numeric[0], None, None, None]


def _of_numbers(
    days: Stamps, numbers: Array, vacant: NDArray[np.bool_], count: int = 0, are_ends: bool = False
) -> Stamps | None:
    """Periods, times such as 1330, or a spreadsheet's fractions of a day. `count` is that of a day, if it is known."""
    known = np.unique(numbers[np.isfinite(numbers)])
    if known[-1] <= 1 and (known % 1).any() and not count:
        return Stamps(np.round(numbers * DAY / SECOND) * SECOND).on(days)
    if 100 <= known[-1] <= 2400 and (known % 100 < 60).all() and not (known % 5).any():
        return _with_minutes(days, numbers // 100, numbers % 100)
    spans_a_day = known[0] in (0, 1) and known[-1] - known[0] >= 23
    if not (spans_a_day or _count_evenly(days, numbers)):
        return None
    # The highest number tells how many periods a day has. A clock change moves it by an hour.
    last = known[-1] + (known[0] == 0)
    if count and len(known) - np.count_nonzero(known <= 25) == 1:
        # One number beyond the hours is a slip, to be reported in its row.
        last = count
    whole = (usual for usual in PERIODS_A_DAY if 23 * usual <= 24 * last <= 25 * usual + 24)
    count = next(whole, count if last <= 25 else 0)
    return _counted(days, numbers, count, vacant, are_ends) if count else None


def _count_evenly(days: Stamps, numbers: Array) -> bool:
    """Hours of operation, beside a date for each of several sites, do not."""
    places = days.times / DAY * 10_000 + numbers
    distances = np.diff(np.unique(places[np.isfinite(places)]))
    return bool(len(distances) and (np.mean(distances <= 1) >= 0.5 or np.mean(distances == distances.min()) > 0.7))


def _with_minutes(days: Stamps, hours: Array, minutes: Array) -> Stamps:
    is_from_one = np.nanmin(hours) == 1 and ((hours == 24) & (minutes > 0)).any()
    within = np.round((hours - is_from_one) * HOUR + minutes * MINUTE)
    within[~((minutes <= 60) & (within <= DAY))] = np.nan
    ends_days = (within == DAY).any() or (minutes == 60).any()
    return Stamps(within, side="end" if ends_days else None).on(days)


def _counted(days: Stamps, numbers: Array, count: int, vacant: NDArray[np.bool_], are_ends: bool = False) -> Stamps:
    """Periods that are numbered within each day, from 0 or from 1."""
    known = numbers[np.isfinite(numbers)]
    lowest, highest = known.min(initial=10_000), known.max(initial=0)
    from_one = bool(lowest == 1 or (lowest > 1 and (are_ends or count > 24 or highest >= count)))
    within = (numbers - from_one) * DAY / count
    if (known % 1).any():
        return Stamps(np.where(within < DAY, np.round(within), np.nan), side="start").on(days)
    doubt = f"hour {lowest:g} was assumed to begin at {lowest:02.0f}:00. If it ends then, add stamp: end."
    periods = Periods(days.times, DAY / count, vacant, from_one)
    return Stamps(within, side="start", periods=periods, assumption=doubt * bool(lowest > 1 and not from_one)).on(days)
