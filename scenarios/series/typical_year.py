"""A year that stands for every year, such as a modelled PV yield, laid on the calendar of the run."""

from calendar import isleap
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .timestamps import DAY, EPOCH, Stamps, milliseconds


class Stretch(NamedTuple):
    """A part of the run, and how much later it lies than the part of the file that it is read from."""

    start: float
    end: float
    shift: float


def nominal_year(has_leap_day: bool) -> int:
    """The year that is given to dates without one."""
    return 2000 if has_leap_day else 2001


def standard_time(zone: tzinfo) -> tzinfo:
    """A typical year has 24 hours in every day."""
    return timezone(min(datetime(2021, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))


def as_one_year(stamps: Stamps) -> Stamps:
    """Moves months that follow each other, but come from different years, into one. Other stamps stay as they are."""
    rows = np.flatnonzero(np.isfinite(stamps.times))
    jumps = np.flatnonzero(np.abs(np.diff(stamps.times[rows])) > 300 * DAY)
    if not 0 < len(jumps) < min(12, len(rows) - 1):
        return stamps
    times = stamps.times[rows].astype(np.int64).astype("M8[ms]")
    # A midnight before a jump, or in the last row, may be the 24:00 of the day before.
    closes = np.isin(np.arange(len(rows)), [*jumps, len(rows) - 1]) & (stamps.times[rows] % DAY == 0)
    closes &= np.diff(stamps.times[rows], prepend=-np.inf) < DAY
    months = (times - closes.astype("m8[ms]")).astype("M8[M]")
    month, within = months.astype(np.int64) % 12, (times - months).astype(np.int64)
    year = nominal_year(bool(((month == 1) & (within > 28 * DAY)).any()))
    moved = (np.datetime64(f"{year}-01") + month).astype("M8[ms]").astype(np.int64) + within
    distances = np.diff(moved)
    if (distances <= 0).any() or (distances[jumps] > DAY).any() or (np.diff(month)[jumps] > 1).any():
        return stamps
    if not ((np.diff(month)[jumps] == 1) | (within[jumps] == 0)).all():
        return stamps
    shifts = np.zeros(len(stamps.times))
    shifts[rows] = moved - stamps.times[rows]
    return replace(stamps.shifted(shifts), typical=True)


def stretches(first: float, start: float, end: float, offset: float) -> list[Stretch]:
    """Lays the twelve months from `first` on the time from `start` to `end`, by month and day at the UTC `offset`.

    29 February repeats the 28th if the twelve months have none.
    """
    begin, run_start, run_end = (EPOCH + timedelta(milliseconds=time + offset) for time in (first, start, end))
    cuts = {run_start, run_end}
    for year in range(run_start.year, run_end.year + 1):
        cuts |= {_in_year(begin, year), datetime(year, 2, 28) + timedelta(1), datetime(year, 3, 1)}
    found = []
    for left, right in pairwise(sorted(cut for cut in cuts if run_start <= cut <= run_end)):
        source = _in_year(left, begin.year)
        source = source if source >= begin else _in_year(left, begin.year + 1)
        found.append(
            Stretch(
                milliseconds(left) - offset, milliseconds(right) - offset, milliseconds(left) - milliseconds(source)
            )
        )
    return found


def _in_year(moment: datetime, year: int) -> datetime:
    is_lost = (moment.month, moment.day) == (2, 29) and not isleap(year)
    return moment.replace(year=year, day=28 if is_lost else moment.day)
