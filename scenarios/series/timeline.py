"""From a file's stamps to intervals that follow each other, with every gap and overlap made plain."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from ...base.record import Array
from .. import limits
from ..reading.encoding import UnreadableError
from .cells import Rows
from .day_periods import on_the_clock, short_days
from .spec import SeriesFile, parse_zone
from .timestamps import DAY, EPOCH, HOUR, MINUTE, SECOND, UNKNOWN_ZONE, Stamps
from .typical_year import as_one_year, standard_time
from .zones import Clock, end_offsets_in, offsets_in

GAP = -1
_JITTER = 0.1
"""By this share of an interval a logger may be early or late."""
_RUN = 8
"""This many equal distances in a row are a resolution rather than missing rows."""


class Flaw(NamedTuple):
    """A gap, an overlap or another defect in a file's times."""

    kind: str
    """`repeated`, `overlapping`, `irregular`, `skipped` or `short day`."""
    position: int
    time: float
    other: int = 0


@dataclass(frozen=True, eq=False)
class Timeline:
    """A file's consecutive intervals, with the row that each comes from."""

    edges: Array
    """Instants, or times on the file's own clock if it has no `clock`. For a counter, the times of its readings."""
    sources: Rows
    """For each interval, or each reading of a counter, the position of its cell, or `GAP`."""
    resolution: float
    clock: Clock | None = None
    flaws: list[Flaw] = field(default_factory=list)
    unreadable: list[int] = field(default_factory=list)
    dated: bool = True
    side: str = "start"
    looks_end_stamped: bool = False
    typical: bool = False
    """Whether its first twelve months stand for any year."""

    def local(self, time: float) -> datetime:
        return self.clock.local(time) if self.clock else EPOCH + timedelta(milliseconds=time)

    def show(self, time: float) -> str:
        moment = self.local(time)
        text = moment.isoformat(" ", "seconds" if moment.second else "minutes")
        return text if self.dated else f"day {int(time // DAY) + 1}, {text[11:]}"

    def covering(self, start: float, end: float) -> "Timeline":
        """The timeline with gaps added until it reaches from `start` to `end`."""
        before, after = [start] * bool(start < self.edges[0]), [end] * bool(end > self.edges[-1])
        if not before and not after:
            return self
        sources = np.concatenate([np.full(len(before), GAP), self.sources, np.full(len(after), GAP)])
        return replace(self, edges=np.concatenate([before, self.edges, after]), sources=sources)


def build_timeline(stamps: Stamps, spec: SeriesFile) -> Timeline:
    if stamps.periods and stamps.periods.from_one and stamps.side:
        # Period 1 is the first of its day, whichever end the user takes it to be named after.
        spec = spec.model_copy(update={"stamp": None})
    if spec.stamp == "end" and stamps.side is None and stamps.ends is not None:
        # A day's columns that were taken for starts.
        stamps = replace(stamps, times=2 * stamps.times - stamps.ends, ends=stamps.times)
    if stamps.dated and spec.typical_year is not False:
        stamps = as_one_year(stamps)
    typical = stamps.dated and (stamps.typical if spec.typical_year is None else spec.typical_year)
    zone = _zone(stamps, spec)
    flaws = [Flaw("short day", *day) for day in short_days(stamps)] if zone is None and not spec.fill else []
    stamps, padding = on_the_clock(stamps, zone)
    order = np.flatnonzero(np.isfinite(stamps.times))
    unreadable = np.flatnonzero(np.isnan(stamps.times) & ~padding).tolist()
    steps = np.diff(stamps.times[order])
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        order = order[::-1]
    side = "start" if stamps.ends is not None or spec.cumulative else spec.stamp or stamps.side or "start"
    offsets = _offsets(stamps, order, zone, side)
    if offsets is not None:
        skipped = np.isnan(offsets)
        if zone is None:
            unreadable += order[skipped].tolist()
        elif skipped.any():
            near = np.interp(stamps.times[order[skipped]], *_known(stamps.times[order], offsets))
            flaws += [Flaw("skipped", *pair) for pair in zip(order[skipped].tolist(), near.tolist(), strict=True)]
        order, offsets = order[~skipped], offsets[~skipped]
    if not len(order):
        raise UnreadableError("none of the times can be read", "write them like 2024-01-31 13:00, or check date_order")
    times = stamps.times[order] - (0 if offsets is None else offsets)
    rank = np.argsort(times, kind="stable")
    rank = _without_repeats(rank, times, order, spec, flaws)
    times, order = times[rank], order[rank]
    clock = None if offsets is None else Clock.of(zone, times, offsets[rank])
    usual = _usual(np.diff(times))
    if spec.cumulative:
        if len(times) < 2:
            raise UnreadableError("a counter needs two readings", "export a longer period")
        if stamps.ends is not None and spec.stamp != "start":
            times = times + np.minimum(_stated_widths(stamps, order, times, clock), np.diff(times, append=np.inf))
        return Timeline(times, order, usual, clock, flaws, unreadable, stamps.dated, typical=typical)
    if stamps.ends is not None:
        widths = _stated_widths(stamps, order, times, clock)
        overlapping = np.flatnonzero(widths[:-1] > np.diff(times) * (1 + _JITTER))
        flaws += [Flaw("overlapping", int(order[at + 1]), times[at + 1], int(order[at])) for at in overlapping]
    elif side == "end":
        widths = _widths(-times[::-1], usual, order[::-1], flaws, -1)[::-1]
        times = times - widths
    else:
        widths = _widths(times, usual, order, flaws, 1)
    edges, sources = _join(times, widths, order)
    local = stamps.times[order[[0, -1]]] % DAY
    doubtful = bool(spec.stamp is None and stamps.side is None and usual < DAY and local.tolist() == [usual, 0])
    return Timeline(edges, sources, _usual(widths), clock, flaws, unreadable, stamps.dated, side, doubtful, typical)


def _zone(stamps: Stamps, spec: SeriesFile) -> tzinfo | None:
    """The stated zone, or else the file's, unless every row carries its offset."""
    has_offsets = stamps.offsets is not None and not np.isnan(stamps.offsets[np.isfinite(stamps.times)]).any()
    name = spec.timezone or (None if has_offsets else stamps.zone)
    if not name or not stamps.dated:
        return None
    try:
        return standard_time(parse_zone(name)) if stamps.typical else parse_zone(name)
    except ValueError:
        raise UnreadableError(f"{name} is no time zone", "add timezone, such as Europe/Berlin") from None


def _known(times: Array, offsets: Array) -> tuple[Array, Array]:
    known = np.flatnonzero(np.isfinite(offsets))
    known = known[np.argsort(times[known])]
    return (times[known], times[known] - offsets[known]) if len(known) else (times, times)


def _offsets(stamps: Stamps, order: Rows, zone: tzinfo | None, side: str) -> Array | None:
    """Those that the rows carry, and else the zone's."""
    times = stamps.times[order]
    stated = None if stamps.offsets is None else stamps.offsets[order]
    if zone is None or not len(order):
        if stated is not None and (stated == UNKNOWN_ZONE).any():
            raise UnreadableError(
                "the times name a zone that may mean several", "add timezone, such as America/Chicago"
            )
        return stated
    if stated is not None and np.isfinite(stated).all():
        return stated
    offsets = end_offsets_in(zone, times, _usual(np.abs(np.diff(times)))) if side == "end" else offsets_in(zone, times)
    return offsets if stated is None else np.where(np.isfinite(stated), stated, offsets)


def _without_repeats(rank: Rows, times: Array, order: Rows, spec: SeriesFile, flaws: list[Flaw]) -> Rows:
    if (np.diff(times[rank]) > 0).all():
        return rank
    rank = np.lexsort((-order if spec.duplicates == "last" else order, times))
    kept = np.diff(times[rank], prepend=-np.inf) > 0
    if spec.duplicates is None:
        first = order[rank[np.maximum.accumulate(np.where(kept, np.arange(len(rank)), 0))]]
        again = zip(order[rank][~kept].tolist(), times[rank][~kept].tolist(), first[~kept].tolist(), strict=True)
        flaws += [Flaw("repeated", *flaw) for flaw in again]
    return rank[kept]


def _usual(distances: Array) -> float:
    """The median distance, less a logger's jitter; 0 if there is none."""
    positive = np.sort(distances[distances > 0])
    if not len(positive):
        return 0.0
    median = float(positive[(len(positive) - 1) // 2])
    whole = round(median / MINUTE) * MINUTE
    return float(whole) if abs(whole - median) <= 0.03 * median else median


def _stated_widths(stamps: Stamps, order: Rows, times: Array, clock: Clock | None) -> Array:
    assert stamps.ends is not None
    widths: Array = stamps.ends[order] - stamps.times[order]
    # Some files end an interval on its last minute or second.
    widths += np.where(widths % MINUTE >= 59 * SECOND, -widths % MINUTE, 0)
    widths += np.where(widths % (5 * MINUTE) == 4 * MINUTE, MINUTE, 0)
    usual = _usual(widths) or _usual(np.diff(times))
    widths[~(widths > 0)] = usual
    if clock is not None:
        # Across a clock change, the difference of two local times is out by the change.
        before = np.searchsorted(times, clock.changes[1:]) - 1
        distances = times[before + 1] - times[before]
        crosses = np.isclose(widths[before] - distances, np.diff(clock.offsets))
        widths[before[crosses]] = distances[crosses]
    return widths


def _widths(times: Array, usual: float, order: Rows, flaws: list[Flaw], direction: int) -> Array:
    """How long each row lasts: until the next, unless that is further than the resolution there."""
    if len(times) < 2:
        raise UnreadableError("one row does not tell how long an interval is", "add a row, or write the number itself")
    distances = np.diff(times)
    starts = np.flatnonzero(np.diff(distances, prepend=0))
    runs = starts[np.diff(starts, append=len(distances)) >= _RUN]
    local = np.full(len(times), usual)
    if len(runs):
        local = distances[runs[np.maximum(np.searchsorted(runs, np.arange(len(times)), "right") - 1, 0)]]
    elif np.count_nonzero(distances == (least := distances.min())) > 1 and not (distances % least).any():
        local[:] = least
    slack = np.where(
        local[:-1] < DAY, np.minimum(_JITTER * local[:-1], 5 * MINUTE), np.maximum(HOUR, 0.11 * local[:-1])
    )
    for at in np.flatnonzero(distances < local[:-1] - slack).tolist():
        flaws.append(Flaw("irregular", int(order[at + 1]), direction * times[at + 1], int(order[at])))
    return np.append(np.where(distances <= local[:-1] + slack, distances, local[:-1]), local[-1])


def _join(starts: Array, widths: Array, order: Rows) -> tuple[Array, Rows]:
    """Edges and sources, with each gap cut into pieces as long as the row before it."""
    missing = np.append(starts[1:] - starts[:-1] - widths[:-1], 0)
    pieces = np.where(missing > 0, np.ceil(missing / np.maximum(widths, 1)), 0).astype(np.intp)
    if pieces.sum() > limits.ROWS // 5:
        pieces = np.minimum(pieces, 1)
    row = np.repeat(np.arange(len(starts)), pieces + 1)
    piece = np.arange(len(row)) - np.repeat(np.cumsum(pieces + 1) - pieces - 1, pieces + 1)
    edges = np.append(starts[row] + piece * widths[row], starts[-1] + widths[-1])
    return edges, np.where(piece == 0, order[row], GAP)
