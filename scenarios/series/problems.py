"""Says what is wrong with the rows that a run would use, each with its line."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .cells import Kind
from .channels import Sheet, Strand
from .numbers import why_no_number
from .resampling import Window
from .spec import SeriesFile
from .timeline import GAP, Timeline
from .timestamps import DAY, HOUR

Finding = tuple[int, str, str]
"""A line, what is wrong there, and the fix."""

_FILL = "add fill: linear, previous or zero"
_ZONE = "if the clocks changed here, add timezone, such as Europe/Berlin; otherwise "


def _runs(flags: NDArray[np.bool_], same: NDArray[np.int32]) -> Iterator[tuple[int, int]]:
    """The first and last index of each run of flagged, equal entries."""
    at = np.flatnonzero(flags)
    breaks = np.flatnonzero((np.diff(at) > 1) | (np.diff(same[at]) != 0))
    if len(at):
        yield from zip(at[np.append(0, breaks + 1)].tolist(), at[np.append(breaks, -1)].tolist(), strict=True)


def _may_be_clock_change(timeline: Timeline, time: float, hours: tuple[int, ...] = (0, 1, 2, 3)) -> bool:
    moment = timeline.local(time)
    return timeline.clock is None and timeline.dated and moment.month in (3, 4, 9, 10, 11) and moment.hour in hours


def holes(
    sheet: Sheet, strand: Strand, timeline: Timeline, bad: NDArray[np.bool_], readings: Array, spec: SeriesFile
) -> Iterator[Finding]:
    """`bad` and `readings` have an entry for each of the timeline's sources."""
    sources, edges = timeline.sources, timeline.edges
    codes = np.where(sources == GAP, GAP, strand.codes()[sources]).astype(np.int32)
    fill = "there is no value on one side to fill from: use fill: zero, or another start" if spec.fill else _FILL
    hours = (0, 1, 2, 3, 23) if strand.stamps and strand.stamps.periods else (0, 1, 2, 3)
    for first, last in _runs(bad, codes):
        # A counter has as many edges as readings.
        end = edges[min(last + 1, len(edges) - 1)]
        is_hour = end - edges[first] == HOUR
        zone = _ZONE if is_hour and _may_be_clock_change(timeline, edges[first], hours) else ""
        if codes[first] == GAP:
            after = sources[last + 1 :][sources[last + 1 :] != GAP]
            line = strand.line(int(after[0] if len(after) else sources.max()))
            message = f"there are no rows from {timeline.show(edges[first])} to {timeline.show(end)}"
            yield line, message, f"{zone}add the rows, or {fill}"
            continue
        word = sheet.grid.words[codes[first]]
        message, fix = why_no_number(word, spec.decimal or sheet.decimal)
        if np.isfinite(readings[first]):
            earlier = readings[:first][np.isfinite(readings[:first]) & ~bad[:first]]
            is_leap = len(earlier) and readings[first] > earlier[-1]
            what = "leaps to {}, out of line with its other readings" if is_leap else "falls to {}, which is no reset"
            message, fix = f"the counter {what.format(word)}", ""
        elif np.isfinite(sheet.numbers(spec.decimal)[codes[first]]):
            message = f"{word} stands for a missing value"
            fix = f"write the value, or {fill}" + ("; if it is a real value, add missing: []" * (spec.missing is None))
        lines = [strand.line(int(sources[at])) for at in (first, last)]
        if strand.columns.stop - strand.columns.start > 1 or sheet.layout == "NEM12":
            message += f" at {timeline.show(edges[first])}"
        if last > first:
            more = f"{last - first} more" if last > first + 1 else "one more"
            message += f", and so for {more}" + (f", to line {lines[1]}" if lines[0] != lines[1] else "")
        yield lines[0], message, fix or f"{zone}write the value, or {fill}"


def _is_filler(sheet: Sheet, strand: Strand, position: int, spec: SeriesFile) -> bool:
    """Whether a cell in the hour that the clocks skip holds nothing.

    A zero may be a night's PV in a file that ignores clock changes. It counts as nothing only if the file names its
    zone itself, or has a column for every hour.
    """
    code = strand.codes()[position]
    may_be_zero = spec.timezone is None or (strand.stamps is not None and strand.stamps.padded)
    return bool(sheet.grid.kinds[code] != Kind.NUMBER or (may_be_zero and sheet.numbers(spec.decimal)[code] == 0))


def wrong_times(
    sheet: Sheet, strand: Strand, timeline: Timeline, window: Window, spec: SeriesFile, *, is_energy: bool
) -> Iterator[Finding]:
    for position in () if spec.fill else timeline.unreadable:
        row = strand.row(position)
        if (
            strand.stamps
            and strand.stamps.periods
            and strand.stamps.times[position] - strand.stamps.periods.midnights[position] >= DAY
        ):
            fix = f"correct it, or {_FILL} to do without the value"
            yield strand.line(position), "the day has more hours than its clock", _ZONE * (not timeline.clock) + fix
            continue
        word = "" if strand.time_column is None else sheet.grid.words[strand.cells[row, strand.time_column]]
        message = f"the time cannot be read{f' in the row of {word[:40]!r}' if word else ''}"
        yield strand.line(position), message, f"correct it, or {_FILL} to do without the row"
    last = None
    for kind, position, time, other in timeline.flaws:
        # A run that begins before the change gets the day's hours in their true order.
        if kind == "short day" and time + HOUR < window.start < time + DAY:
            message = "this day has 23 hours, as if the clocks went forward, so its later hours are an hour early"
            yield strand.line(position), message, f"{_ZONE}add the missing hour"
        if kind == "short day" or not window.start <= time < window.end + bool(spec.cumulative):
            continue
        if kind == "skipped" and _is_filler(sheet, strand, position, spec):
            continue
        if (kind == "irregular" and not is_energy) or last == (kind, line := strand.line(position)):
            continue
        last, when = (kind, line), timeline.show(time)
        if kind == "repeated":
            fix = f"{_ZONE if _may_be_clock_change(timeline, time) else ''}remove one, or add duplicates: first or last"
            yield line, f"{when} comes twice, also in line {strand.line(other)}", fix
        elif kind == "skipped":
            fix = (
                "if the row only fills the gap, empty or remove it; only if the file stays on winter time all summer,"
                " give timezone as an offset, such as '+10:00'"
            )
            yield line, f"this time does not exist in {timeline.clock}: the clocks skip it", fix
        elif kind == "overlapping":
            yield line, f"the interval from {when} overlaps that of line {strand.line(other)}", "remove one"
        else:
            fix = "correct the time; for a counter add cumulative: true, and for power state its unit"
            yield line, f"{when} is out of step with the other rows, so its energy has no clear interval", fix
