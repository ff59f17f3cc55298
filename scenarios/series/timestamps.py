"""Dates and times as they are written around the world, to milliseconds since 1970 on the writer's clock."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ..reading.encoding import UnreadableError
from .spec import DateOrder

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
EPOCH = datetime(1970, 1, 1)

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan jän gen ene",
            "feb fév fev",
            "mar mär mrz mrt maa",
            "apr avr abr",
            "may mai mei mag",
            "jun juin giu",
            "jul juil lug",
            "aug aoû ago",
            "sep set",
            "oct okt ott out",
            "nov",
            "dec dez déc dic",
        ),
        1,
    )
    for name in names.split()
}
_NAME = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}}\.?"
_YEAR = r"(?:\d{4}|\d\d(?![\d:]))"
DATE = re.compile(
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,8}\.?,? +)?"
    r"(\d{4}([-/.])\d\d?\2\d\d?"
    rf"|\d\d?([-/.]) ?\d\d?\3 ?{_YEAR}"
    rf"|\d\d?(?:st|nd|rd|th)?[-/. ]{{0,2}}{_NAME}[-/, ]{{0,2}}{_YEAR}"
    rf"|{_NAME}[- ]\d\d?(?:st|nd|rd|th)?[-, ]{{1,2}}{_YEAR}"
    rf"|\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=[T _:-]\d\d))",
    re.IGNORECASE,
)
YEARLESS = re.compile(
    rf"(?P<date>\d\d?[-/.]\d\d?\.?(?=[\s,]+\d\d?:\d\d)|\d\d\.\d\d\.|\d\d/\d\d|--\d\d-\d\d"
    rf"|\d\d?[-/. ]{{0,2}}{_NAME}|{_NAME}[- ]{{1,2}}\d\d?)(?:[\s,T]+(?P<time>\d\d?:\d\d.*))?",
    re.IGNORECASE,
)
_CLOCK = r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)?(?:\s?([ap])\.?m\.?(?![a-z]))?(?:\s?(?:uhr|h)\b)?"
_ZONE = r"(?:\s?\(?((?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|(?!to\b|bis\b)[a-z]{1,5}\b)\)?(?:\s?\[[\w/+-]+\])?)?"
_TIME = re.compile(rf"(?:T|[\s,_:@-]+(?:at )?)?{_CLOCK}{_ZONE}", re.IGNORECASE)
_UNTIL = re.compile(r"\s*(?:[-–—/~]|to|bis)\s*", re.IGNORECASE)
CLOCK = re.compile(r"\d\d?(?:[:h]\d\d|\s?[ap]m$)", re.IGNORECASE)
_BARE_RANGE = re.compile(r"(\d\d?)(?:\.(\d\d))?\s?h?\s?[-–—]\s?(\d\d?)(?:\.(\d\d))?(?:\s?(?:h|uhr))?", re.IGNORECASE)
# Abbreviations with more than one meaning, such as CST and IST, are left out.
_ZONE_HOURS = {
    name: hours
    for hours, names in {
        0: "Z UTC GMT WET",
        1: "CET MEZ BST WEST",
        2: "CEST MESZ EET",
        3: "EEST",
        8: "AWST",
        9: "JST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST",
    }.items()
    for name in names.split()
}
UNKNOWN_ZONE = np.inf


class Periods(NamedTuple):
    """What is known of rows that are numbered within their day rather than stamped."""

    midnights: Array
    width: float
    vacant: NDArray[np.bool_]
    """Which rows have no value."""
    from_one: bool = True


@dataclass(frozen=True, eq=False)
class Stamps:
    """A time for each value, in the file's order. NaN is a time that could not be read, or an offset not given."""

    times: Array
    offsets: Array | None = None
    ends: Array | None = None
    side: Literal["start", "end"] | None = None
    """Which end of the interval `times` are, if the file says."""
    zone: str | None = None
    """The zone that the header or the title names."""
    dated: bool = True
    padded: bool = False
    """Whether every day has the same number of values, also when the clocks change."""
    zone_may_yield: bool = False
    """Whether `zone` is left out beside a file without one, which is then taken to be on the same clock."""
    periods: Periods | None = None
    typical: bool = False
    """Whether the dates belong to no year in particular."""
    assumption: str = ""
    """What was assumed about the times, for a user who has not stated `stamp`."""

    def take(self, rows: NDArray[np.intp]) -> "Stamps":
        offsets, ends = (None if values is None else values[rows] for values in (self.offsets, self.ends))
        periods = self.periods and self.periods._replace(
            midnights=self.periods.midnights[rows], vacant=self.periods.vacant[rows]
        )
        return replace(self, times=self.times[rows], offsets=offsets, ends=ends, periods=periods)

    def on(self, days: "Stamps") -> "Stamps":
        """These times of day, each on the date of its row."""
        ends = None if self.ends is None else days.times + self.ends
        return replace(self, times=days.times + self.times, ends=ends, zone=self.zone or days.zone, dated=days.dated)

    def shifted(self, by: Array) -> "Stamps":
        periods = self.periods and self.periods._replace(midnights=self.periods.midnights + by)
        return replace(self, times=self.times + by, ends=None if self.ends is None else self.ends + by, periods=periods)


class Moment(NamedTuple):
    """One parsed timestamp, with its UTC offset and, for a range, its end."""

    time: float
    offset: float = np.nan
    end: float = np.nan


_UNREADABLE = Moment(np.nan)


def milliseconds(moment: datetime) -> int:
    """On the moment's own clock."""
    return (moment.replace(tzinfo=None) - EPOCH) // timedelta(milliseconds=1)


def find_date_order(words: Iterable[str]) -> DateOrder | None:
    """The order of dates such as 01/02/2024, or None if there are none whose meaning depends on it."""
    dates = dict.fromkeys(match[1] for word in words if (match := DATE.match(word)) and match[3])
    numbers = [[int(part) for part in re.findall(r"\d+", text)] for text in dates]
    day_first = sum(first > 12 >= second for first, second, _ in numbers)
    month_first = sum(second > 12 >= first for first, second, _ in numbers)
    if day_first != month_first:
        return "dmy" if day_first > month_first else "mdy"
    if all(first == second for first, second, _ in numbers):
        return None
    by_day, by_month = (np.ptp(np.nan_to_num([_day(text, order) for text in dates])) for order in ("dmy", "mdy"))
    if all("." in text for text in dates) and by_day <= by_month:
        return "dmy"
    example = next(text for text, (first, second, _) in zip(dates, numbers, strict=True) if first != second)
    fix = "add date_order: dmy if the day comes first, or date_order: mdy if the month does"
    if by_day != by_month:
        fix += f"; {'dmy' if by_day < by_month else 'mdy'} keeps the days closer together"
    raise UnreadableError(f"day and month cannot be told apart in dates such as {example}", fix)


def month_named(word: str) -> int:
    """The month's number, or 0 if the word is no month."""
    if not re.fullmatch(_NAME, word, re.IGNORECASE):
        return 0
    return _MONTHS.get(word[:4].lower()) or _MONTHS.get(word[:3].lower(), 0)


@lru_cache(maxsize=8192)
def _day(text: str, order: DateOrder | None) -> float:
    numbers = re.findall(r"\d+", text)
    if name := re.search(_NAME, text, re.IGNORECASE):
        month = month_named(name[0])
        year, day = numbers if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) == 2) else numbers[::-1]
        numbers = [year, str(month), day]
    elif len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    elif len(numbers[0]) < 4 and order != "ymd":
        numbers = [numbers[2], numbers[0], numbers[1]] if order == "mdy" else numbers[::-1]
    full_year = int(numbers[0]) + (0 if len(numbers[0]) == 4 else 2000 if int(numbers[0]) < 70 else 1900)
    try:
        days = (date(full_year, int(numbers[1]), int(numbers[2])) - EPOCH.date()).days
    except ValueError:
        return np.nan
    return days * DAY if 1800 <= full_year <= 2200 else np.nan


def _offset(zone: str | None) -> float:
    if zone is None:
        return np.nan
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        offset = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        return UNKNOWN_ZONE if offset >= DAY else -offset if match[1] == "-" else offset
    return _ZONE_HOURS.get(zone.upper(), UNKNOWN_ZONE) * HOUR


@lru_cache(maxsize=8192)
def _time_of_day(text: str) -> tuple[float, float, str]:
    """The time since midnight, the offset, and what follows them."""
    match = _TIME.match(text)
    if not match:
        return np.nan if text else 0.0, np.nan, ""
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[5] and hour <= 12:
        hour = hour % 12 + (12 if match[5].lower() == "p" else 0)
    time = hour * HOUR + minute * MINUTE + second * SECOND + round(float(f"0.{match[4] or 0}") * SECOND)
    if minute > 59 or second > 59 or time > DAY:
        return np.nan, np.nan, ""
    return time, _offset(match[6]), text[match.end() :]


def bare_range(word: str) -> str | None:
    """`00 - 01` or `00.00-00.15` as a range with colons. Without minutes, it must span one hour."""
    match = _BARE_RANGE.fullmatch(word)
    if not match or bool(match[2]) != bool(match[4]) or max(int(match[1]), int(match[3])) > 25:
        return None
    if not match[2] and (int(match[3]) - int(match[1])) % 24 != 1:
        return None
    return f"{match[1]}:{match[2] or '00'} - {match[3]}:{match[4] or '00'}"


def read_moment(word: str, order: DateOrder | None = None) -> Moment:
    """Reads a date, a time of day or both, and the end if it is a range."""
    day = 0.0
    if match := DATE.match(word):
        day, word = _day(match[1], order), word[match.end() :]
        word = (word[:1] in " ,;" and bare_range(word[1:].strip())) or word
    elif not CLOCK.match(word := bare_range(word) or word):
        return _UNREADABLE
    time, offset, rest = _time_of_day(word)
    if not rest:
        return Moment(day + time, offset)
    if not (until := _UNTIL.match(rest)) or len(rest) > 80:
        return _UNREADABLE
    rest = rest[until.end() :]
    end, end_offset, _ = read_moment(rest, order)
    if not DATE.match(rest):
        end += day + (DAY if end == 0 or end < time - HOUR else 0)
    if offset != offset and end_offset != UNKNOWN_ZONE:
        offset = end_offset
    return Moment(day + time, offset, end) if end == end else _UNREADABLE


def read_moments(words: Sequence[str], order: DateOrder | None) -> Array:
    """A row of time, offset and end for each word."""
    moments = np.array([read_moment(word, order) for word in words], dtype=np.float64).reshape(-1, 3)
    dashed = np.array(["-" in word[-6:] for word in words], dtype=bool) & ~np.isnan(moments[:, 1])
    # In 00:00-00:15 the second part is an end. In 00:00-05:00 it may be an offset, which would hardly ever change.
    if len(np.unique(moments[dashed, 1])) > 2:
        for at in np.flatnonzero(dashed).tolist():
            moments[at] = read_moment(" - ".join(words[at].rsplit("-", 1)), order)
    return moments


def read_numeric_times(numbers: Array, *, spreadsheet_days: bool) -> tuple[Array, bool] | None:
    """Times written as plain numbers, and whether they are Unix times, which count in UTC."""
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return None
    typical = float(np.sort(known)[len(known) // 2])
    digits = len(f"{typical:.0f}")
    if digits in (8, 10, 12, 14) and re.match(r"(19[89]|20[0-4])\d[01]\d", f"{typical:.0f}"):
        texts = [f"{number:.0f}" for number in numbers]
        times = np.array([read_moment(f"{text[:8]}T{text[8:]:0<4}").time for text in texts], dtype=np.float64)
        if np.count_nonzero(np.isfinite(times)) > 0.9 * len(known):
            return times, False
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 <= typical / per_second < 4e9:
            seconds = numbers / per_second
            return np.where((seconds > 1e8) & (seconds < 7e9), np.round(seconds * SECOND), np.nan), True
    if spreadsheet_days and 30_000 < typical < 70_000:
        days = np.where((numbers > 20_000) & (numbers < 100_000), numbers - 25_569, np.nan)
        return np.round(days * 86_400) * SECOND, False
    return None
