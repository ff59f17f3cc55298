"""Says what is wrong with the rows that a run would use, each with its line."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .channels import Sheet, Strand
from .numbers import why_no_number
from .resampling import Window
from .spec import SeriesFile
from .timeline import GAP, Timeline
from .timestamps import HOUR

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


def _may_be_clock_change(timeline: Timeline, time: float) -> bool:
    moment = timeline.local(time)
    return timeline.clock is None and timeline.dated and moment.month in (3, 4, 9, 10, 11) and moment.hour <= 3


def holes(
    sheet: Sheet, strand: Strand, timeline: Timeline, bad: NDArray[np.bool_], spec: SeriesFile
) -> Iterator[Finding]:
    """`bad` has a flag for each of the timeline's sources."""
    sources, edges = timeline.sources, timeline.edges
    codes = np.where(sources == GAP, GAP, strand.codes()[sources]).astype(np.int32)
    fill = "there is no value on one side to fill from: use fill: zero, or another start" if spec.fill else _FILL
    for first, last in _runs(bad, codes):
        if codes[first] == GAP:
            after = sources[last + 1 :][sources[last + 1 :] != GAP]
            line = strand.line(int(after[0] if len(after) else sources.max()))
            message = f"there are no rows from {timeline.show(edges[first])} to {timeline.show(edges[last + 1])}"
            is_change = edges[last + 1] - edges[first] == HOUR and _may_be_clock_change(timeline, edges[first])
            yield line, message, f"{_ZONE if is_change else ''}add the rows, or {fill}"
            continue
        word = sheet.grid.words[codes[first]]
        message, fix = why_no_number(word, spec.decimal or sheet.decimal)
        if np.isfinite(sheet.numbers(spec.decimal)[codes[first]]):
            message, fix = f"the counter falls to {word}, which is no reset", ""
        lines = [strand.line(int(sources[at])) for at in (first, last)]
        if strand.columns.stop - strand.columns.start > 1 or sheet.layout == "NEM12":
            message += f" at {timeline.show(edges[first])}"
        if last > first:
            more = f"{last - first} more" if last > first + 1 else "one more"
            message += f", and so for {more}" + (f", to line {lines[1]}" if lines[0] != lines[1] else "")
        yield lines[0], message, fix or f"write the value, or {fill}"


def wrong_times(
    sheet: Sheet, strand: Strand, timeline: Timeline, window: Window, spec: SeriesFile, *, is_energy: bool
) -> Iterator[Finding]:
    for position in () if spec.fill else timeline.unreadable:
        row = strand.row(position)
        word = "" if sheet.time_column is None else sheet.grid.words[strand.cells[row, sheet.time_column]]
        message = f"the time cannot be read{f' in the row of {word[:40]!r}' if word else ''}"
        yield strand.line(position), message, f"correct it, or {_FILL} to do without the row"
    last = None
    for kind, position, time, other in timeline.flaws:
        if not window.start <= time < window.end + bool(spec.cumulative):
            continue
        # A table with a column for every hour has nothing in the hour that the clocks skip.
        is_padding = kind == "skipped" and strand.stamps is not None and strand.stamps.padded
        if is_padding and not abs(sheet.numbers(spec.decimal)[strand.codes()[position]]) > 0:
            continue
        if (kind == "irregular" and not is_energy) or last == (kind, line := strand.line(position)):
            continue
        last, when = (kind, line), timeline.show(time)
        if kind == "repeated":
            fix = f"{_ZONE if _may_be_clock_change(timeline, time) else ''}remove one, or add duplicates: first or last"
            yield line, f"{when} comes twice, also in line {strand.line(other)}", fix
        elif kind == "skipped":
            fix = "if the file ignores clock changes, give timezone as an offset, such as '+10:00'"
            yield line, f"this time does not exist in {timeline.clock}: the clocks skip it", fix
        elif kind == "overlapping":
            yield line, f"the interval from {when} overlaps that of line {strand.line(other)}", "remove one"
        else:
            fix = "correct the time; for a counter add cumulative: true, and for power state its unit"
            yield line, f"{when} is out of step with the other rows, so its energy has no clear interval", fix
