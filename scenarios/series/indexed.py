"""A pandas Series with a time index, which is resampled by that index as a file is by its timestamps."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from ...base.record import Array
from .resampling import Window
from .timeline import Timeline
from .timestamps import MINUTE
from .zones import Clock

TIMES = "time_index_ms"
_LONGEST_INTERVAL = 1.5
"""As a multiple of the usual one. Months and days with a clock change stay below it, and a missing row does not."""


def as_plain(series: Any) -> dict[str, Any] | None:
    """Returns the values and times of a Series with a time index as plain data, and None for anything else."""
    index = getattr(series, "index", None)
    kind = type(index).__name__
    if kind not in ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex") or series.ndim != 1 or not len(series):
        return None
    index = series.index.to_timestamp() if kind == "PeriodIndex" else series.index
    times = index.as_unit("ms").asi8
    plain = {TIMES: times.tolist(), "values": series.tolist(), "dated": kind != "TimedeltaIndex"}
    if getattr(index, "tz", None) is not None:
        plain["offsets_ms"] = (index.tz_localize(None).as_unit("ms").asi8 - times).tolist()
    return plain


@dataclass(frozen=True)
class Indexed:
    """The values of a Series, each of which holds from its own time to the next one's."""

    values: Array
    timeline: Timeline
    plain: Mapping[str, Any]

    @classmethod
    def read(cls, plain: Mapping[str, Any], values: Array) -> "Indexed":
        times = np.array(plain[TIMES], dtype=float)
        widths = np.diff(times)
        if len(times) != len(values) or (widths <= 0).any() or np.abs(times).max() > 2**53:
            raise ValueError("its time index must rise from row to row; sort it, and drop repeated or missing times")
        usual = float(np.median(widths)) if len(widths) else np.inf
        clock = Clock.of(None, times, np.array(plain["offsets_ms"], dtype=float)) if "offsets_ms" in plain else None
        edges = np.append(times, times[-1] + usual)
        return cls(values, Timeline(edges, np.arange(len(times)), usual, clock, dated=plain["dated"]), plain)

    @property
    def first(self) -> datetime:
        return self.timeline.local(self.timeline.edges[0])

    def resampled(self, origin: float, step_ms: float, length: int) -> Array:
        """Returns the mean in each of up to `length` steps from `origin`. Raises `ValueError` at a gap."""
        edges = self.timeline.edges
        # A single value has no interval of its own, and stands for one step.
        edges = edges if np.isfinite(edges[-1]) else edges[0] + np.array([0, step_ms])
        count = min(int((edges[-1] - origin + 0.5) // step_ms), length)
        if count < 1:
            return np.zeros(0)
        window = Window(edges, origin + np.round(np.arange(count + 1) * step_ms))
        gaps = np.flatnonzero(np.diff(edges)[window.intervals] > _LONGEST_INTERVAL * self.timeline.resolution)
        if len(gaps):
            after, usual = self.timeline.show(edges[window.intervals][gaps[0]]), self.timeline.resolution / MINUTE
            raise ValueError(f"its time index, in steps of {usual:g} min, has a gap after {after}")
        return window.mean(self.values)


def latest_first(series: Sequence[Indexed]) -> datetime | None:
    """Returns the time at which the last of the dated series begins. One with a time zone goes before one without."""
    dated = [one for one in series if one.timeline.dated]
    zoned = [one for one in dated if one.timeline.clock]
    return max(zoned or dated, key=lambda one: one.timeline.edges[0]).first if dated else None


def origin_of(series: Indexed, start: float | None, name: str) -> float:
    """Returns `start` if the index covers it. Otherwise the series is used from its first row, with a warning."""
    timeline = series.timeline
    if start is not None and timeline.edges[0] <= start < timeline.edges[-1]:
        return start
    if start is not None:
        wanted, first = timeline.show(start), timeline.show(timeline.edges[0])
        warnings.warn(f"The time index of {name} lacks step 0, {wanted}, so it is read from {first}.", stacklevel=2)
    return float(timeline.edges[0])
