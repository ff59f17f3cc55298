"""Hours and settlement periods that are numbered within their day, which has 23, 24 or 25 hours."""

from dataclasses import replace
from datetime import UTC, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .timestamps import DAY, EPOCH, HOUR, Stamps, milliseconds

PERIODS_A_DAY = (24, 48, 96, 288)


def on_the_clock(stamps: Stamps, zone: tzinfo | None) -> tuple[Stamps, NDArray[np.bool_]]:
    """The stamps with each period at its true time, and which rows only pad a day that has no such period.

    Most markets count the periods that have passed, so that on the short day hour 3 begins at 03:00. Others name each
    hour after the clock, and skip or repeat a number. The numbers that a day has tell which it is.
    """
    periods = stamps.periods
    if periods is None:
        return stamps, np.zeros(len(stamps.times), bool)
    midnights = periods.midnights
    index = np.round((stamps.times - midnights) / periods.width)
    times, offsets = stamps.times.copy(), np.full(len(index), np.nan)
    beyond = index >= DAY / periods.width
    days = np.unique(midnights[np.isfinite(index)]).tolist()
    for day in days if zone else ():
        assert zone is not None
        start, end = _instant(zone, day), _instant(zone, day + DAY)
        if end - start == DAY:
            continue
        rows = np.flatnonzero((midnights == day) & np.isfinite(index))
        instants = start + np.arange(round((end - start) / periods.width)) * periods.width
        local = np.array([_local(zone, instant) for instant in instants.tolist()])
        labels = np.round((local - day) / periods.width)
        passed = _passed(index[rows], periods.vacant[rows], labels, round(DAY / periods.width), day == days[-1])
        if passed is not None:
            beyond[rows] = (passed < 0) | (passed >= len(instants))
            at = np.clip(passed, 0, len(instants) - 1).astype(int)
            times[rows], offsets[rows] = local[at], local[at] - instants[at]
    times[beyond] = np.nan
    ends = None if stamps.ends is None else times + periods.width
    placed = replace(stamps, times=times, ends=ends, offsets=offsets if np.isfinite(offsets).any() else stamps.offsets)
    return placed, beyond & periods.vacant


def _instant(zone: tzinfo, local: float) -> float:
    return milliseconds((EPOCH + timedelta(milliseconds=local)).replace(tzinfo=zone).astimezone(UTC))


def _local(zone: tzinfo, instant: float) -> float:
    return milliseconds((EPOCH + timedelta(milliseconds=instant)).replace(tzinfo=UTC).astimezone(zone))


def _passed(index: Array, vacant: NDArray[np.bool_], labels: Array, usual: int, is_last: bool) -> Array | None:
    """How many periods of a day with a clock change lie before each row; None if the rows follow the clock.

    `labels` are the numbers that the clock would give the day's periods, from 0.
    """
    used, count = index[~vacant], len(labels)
    if count > usual:
        extra = index >= usual
        if len(index) == count and extra.any() and not extra[[0, -1]].any():
            # Hour 25 is the repeated hour, and stands where that belongs.
            return np.arange(count, dtype=float)[:: 1 if index[0] < index[-1] else -1]
        is_cut_short = is_last and len(set(index.tolist())) == len(index) and index.max() < usual - 1
        return index if (used >= usual).any() or is_cut_short else None
    skipped = np.setdiff1d(np.arange(usual), labels)
    if not len(used) or not len(skipped):
        return None
    if not np.isin(skipped, used).any() and used.min() < skipped[0]:
        return None
    if used.max() < count:
        return index
    # Named after the clock at their end, the periods just before the change are the ones left out.
    before = skipped - len(skipped)
    if not np.isin(before, used).any() and used.min() < before[0]:
        return np.where(np.isin(index, before), -1, np.where(index > before[-1], index - len(skipped), index))
    return None


def short_days(stamps: Stamps) -> list[tuple[int, float]]:
    """The last row and the midnight of each day in spring whose periods end an hour early."""
    if (periods := stamps.periods) is None:
        return []
    rows = np.flatnonzero(np.isfinite(stamps.times) & ~periods.vacant)
    rows = rows[np.argsort(stamps.times[rows], kind="stable")]
    midnights = periods.midnights[rows]
    lasts = np.flatnonzero(np.diff(midnights) == DAY)
    ends = stamps.times[rows[lasts]] + periods.width - midnights[lasts]
    found = [(int(rows[at]), float(midnights[at])) for at in lasts[ends == DAY - HOUR]]
    return [(row, day) for row, day in found if (EPOCH + timedelta(milliseconds=day)).month in (3, 4, 9, 10)]
