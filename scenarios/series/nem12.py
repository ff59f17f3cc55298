"""NEM12, the interval data that Australian meter data providers hand out."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..reading.encoding import UnreadableError
from .cells import Codes, Grid, Kind
from .channels import Channel, Sheet, Strand
from .timestamps import DAY, HOUR, MINUTE, Stamps, read_moment

_MARKET_OFFSET = 10 * HOUR
_STREAM, _DAY, _EVENT = "200", "300", "400"
_NO_DATA = "N"


@dataclass
class _Stream:
    """The unit and the daily records of one NEM12 data stream."""

    unit: str
    days: list[tuple[int, float, Codes]] = field(default_factory=list)
    """Each day's line, midnight and cells."""


def is_nem12(grid: Grid) -> bool:
    head = [grid.texts(row[:2]) for row in grid.cells[:12]]
    has_stream = any(row[0] == _STREAM for row in head)
    has_day = any(row[0] == _DAY and re.fullmatch(r"(?:19|20)\d{6}", row[-1]) for row in head)
    return (has_stream and has_day) or any(row[0] == "100" and row[-1].upper() == "NEM12" for row in head)


def read_nem12(grid: Grid) -> Sheet:
    """A series for each meter's channel, named by its suffix, such as E1, and by its NMI if there are several."""
    streams: dict[tuple[str, str], _Stream] = {}
    stream, count = None, 0
    for row, line in zip(grid.cells, grid.lines.tolist(), strict=True):
        words = [*grid.texts(row[:9]), *[""] * 9]
        if words[0] == _STREAM:
            if not re.fullmatch(r"0{0,2}[1-9][0-9]?", words[8]) or DAY % (int(words[8]) * MINUTE):
                raise UnreadableError(f"{words[8]!r} is no interval length", "write the minutes, such as 30", line)
            stream = streams.setdefault((words[1], words[4]), _Stream(words[7]))
            if stream.unit.lower() != words[7].lower():
                raise UnreadableError(f"the unit of {words[4]} changes", "split the file at this line", line)
            count = DAY // (int(words[8]) * MINUTE)
        elif words[0] == _DAY:
            if stream is None:
                raise UnreadableError("a 300 record comes before any 200 record", "download the file again", line)
            stream.days.append((line, read_moment(f"{words[1]}T0000").time, _values(grid, row, count, line)))
        elif words[0] == _EVENT and stream and stream.days and words[3].startswith(_NO_DATA):
            if not re.fullmatch(r"0{0,3}[1-9][0-9]{0,3},[0-9]{1,4}", f"{words[1]},{words[2]}"):
                raise UnreadableError("the 400 record names no intervals", "download the file again", line)
            stream.days[-1][2][int(words[1]) - 1 : int(words[2])] = 0
        elif np.count_nonzero(grid.kinds[row] == Kind.NUMBER) > 12:
            raise UnreadableError(f"{words[0][:40]!r} is no record of values", "begin the line with 300", line)
    streams = {key: stream for key, stream in streams.items() if stream.days}
    if not streams:
        raise UnreadableError("this NEM12 file holds no interval data", "download it for a period that has some")
    several = len({nmi for nmi, _ in streams}) > 1
    channels = [
        Channel(f"{nmi} {suffix}" if several else suffix, f"{suffix} [{stream.unit}]", (_strand(stream),))
        for (nmi, suffix), stream in streams.items()
    ]
    values = np.concatenate([channel.strands[0].codes() for channel in channels])
    return Sheet(grid, "NEM12", channels, values, needs_unit=True)


def _values(grid: Grid, row: Codes, count: int, line: int) -> Codes:
    """A day's cells. Those that the meter marks as having no data are emptied, because they hold zeros."""
    values, after = row[2 : 2 + count].copy(), row[2 + count : 3 + count]
    flags = [word for word in grid.texts(values[grid.kinds[values] == Kind.TEXT]) if re.fullmatch(r"[AEFNSV]\d*", word)]
    if len(values) < count or flags or (grid.kinds[after] == Kind.NUMBER).any():
        raise UnreadableError(f"the day does not have {count} values", "check the 200 record's interval length", line)
    if "".join(grid.texts(after)).startswith(_NO_DATA):
        values[:] = 0
    return values


def _strand(stream: _Stream) -> Strand:
    lines, midnights, values = zip(*stream.days, strict=True)
    counts = np.array([len(day) for day in values])
    widths = np.repeat(DAY / counts, counts)
    times = np.repeat(midnights, counts) + np.concatenate([np.arange(count) for count in counts]) * widths
    stamps = Stamps(times, np.full(len(times), float(_MARKET_OFFSET)), times + widths, "start")
    return Strand(np.concatenate(values)[:, None], np.repeat(lines, counts), slice(None), slice(0, 1), stamps)
