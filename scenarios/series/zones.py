"""From the time on a file's clock to the instant, through both clock changes."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from ...base.record import Array
from .timestamps import DAY, EPOCH, HOUR, MINUTE, milliseconds


def _offset(zone: tzinfo, time: float, fold: int = 0) -> float:
    offset = (EPOCH + timedelta(milliseconds=time)).replace(tzinfo=zone, fold=fold).utcoffset()
    return (offset or timedelta()) / timedelta(milliseconds=1)


def offsets_in(zone: tzinfo, times: Array) -> Array:
    """The offset of each time, oldest first; NaN for one that the clocks skip.

    The hour that comes twice is summer time until the file's time steps back.
    """
    days, inverse = np.unique(times // DAY, return_inverse=True)
    before, after = (np.array([_offset(zone, day * DAY + shift) for day in days]) for shift in (-3 * HOUR, 27 * HOUR))
    offsets: Array = before[inverse]
    for day in np.flatnonzero(before != after):
        rows = np.flatnonzero(inverse == day)
        first, second = (np.array([_offset(zone, time, fold) for time in times[rows]]) for fold in (0, 1))
        offsets[rows] = np.where(first < second, np.nan, first)
        twice = np.flatnonzero(first > second)
        repeated = times[rows[twice]]
        back = np.flatnonzero(np.diff(repeated) <= 0)
        if len(back) == 1:
            later = np.arange(len(twice)) > back[0]
        else:
            later = np.ones(len(twice), bool)
            later[np.unique(repeated, return_index=True)[1]] = False
        offsets[rows[twice[later]]] = second[twice[later]]
    return offsets


def end_offsets_in(zone: tzinfo, times: Array, usual_width: float) -> Array:
    """As `offsets_in`, for the ends of intervals. Files stamp the moment of a change on the old clock or the new."""
    options = [offsets_in(zone, times - shift) for shift in (0, 1)]
    misfits = [np.count_nonzero(np.diff(times - offsets) != usual_width) for offsets in options]
    return options[int(np.argmin(misfits))]


@dataclass(frozen=True, eq=False)
class Clock:
    """A file's local time: a named zone, or the offsets that its rows carry."""

    zone: tzinfo | None
    changes: Array
    """The instants from which each of `offsets` holds."""
    offsets: Array

    @classmethod
    def of(cls, zone: tzinfo | None, instants: Array, offsets: Array) -> "Clock":
        changed = np.flatnonzero(np.diff(offsets, prepend=np.inf))
        return cls(zone, instants[changed], offsets[changed])

    def instant(self, local: datetime) -> float:
        time = milliseconds(local)
        if self.zone is not None:
            return time - _offset(self.zone, time)
        at = max(int(np.searchsorted(self.changes + self.offsets, time, "right")) - 1, 0)
        return float(time - self.offsets[at])

    def local(self, instant: float) -> datetime:
        """With a fixed offset, so that adding steps to it moves by real time."""
        moment = (EPOCH + timedelta(milliseconds=instant)).replace(tzinfo=timezone(timedelta()))
        if self.zone is not None:
            return moment.astimezone(timezone(moment.astimezone(self.zone).utcoffset() or timedelta()))
        at = max(int(np.searchsorted(self.changes, instant, "right")) - 1, 0)
        return moment.astimezone(timezone(timedelta(minutes=self.offsets[at] / MINUTE)))

    def __str__(self) -> str:
        if self.zone is not None:
            return str(self.zone)
        return " and ".join(str(timezone(timedelta(milliseconds=offset))) for offset in np.unique(self.offsets)[:4])
