"""Decides at which time in each file step 0 begins."""

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone

from ..reading.encoding import UnreadableError
from .column import ColumnReader
from .timeline import Timeline
from .timestamps import DAY, milliseconds


def fixed(moment: datetime) -> datetime:
    """With a plain offset in place of a zone, so that adding steps to it moves by real time."""
    offset = moment.utcoffset()
    return moment if offset is None else moment.replace(tzinfo=timezone(offset))


def time_in(timeline: Timeline, moment: datetime) -> float:
    """A moment without an offset is on the file's own clock, and a file without a zone is on the moment's."""
    if not timeline.dated:
        time = milliseconds(moment) % DAY
        return float(time + DAY if time < timeline.edges[0] and time + DAY < timeline.edges[-1] else time)
    if timeline.clock is None:
        return float(milliseconds(moment))
    if (offset := moment.utcoffset()) is None:
        return timeline.clock.instant(moment)
    return milliseconds(moment) - offset / timedelta(milliseconds=1)


def share_a_clock(readers: Sequence[ColumnReader]) -> bool:
    """Whether some files name no zone, and the others only the local one that all of them are likely to be on."""
    together = [reader for reader in readers if reader.timeline.dated and reader.spec.start is None]
    zoned = [reader for reader in together if reader.timeline.clock]
    zones = {reader.yielding_zone for reader in zoned}
    return len(zoned) < len(together) and len(zones) == 1 and None not in zones


class Alignment:
    """The common start of files that have no `start` of their own: the scenario's, or that of the latest file."""

    def __init__(self, readers: Sequence[ColumnReader], start: datetime | None) -> None:
        dated = [reader for reader in readers if reader.timeline.dated]
        together = list({reader.timeline: reader for reader in dated if reader.spec.start is None}.values())
        self._zoned = [reader for reader in together if reader.timeline.clock]
        has_one_file = len({reader.sheet for reader in together}) <= 1
        self._alone = start is None and has_one_file
        self.is_on_own_clock = has_one_file and (start is None or start.tzinfo is None)
        """Whether no other file and no offset in `start` has to be aligned with."""
        self._stated = start
        self.latest: ColumnReader | None = None
        """The file that decided the start, if the scenario did not."""
        if start is None and together:
            # A typical year fits any start, so the real dates decide.
            real = [reader for reader in together if not reader.timeline.typical] or together
            zoned = [reader for reader in real if reader.timeline.clock]
            self.latest = max(zoned or real, key=lambda reader: reader.timeline.edges[0])
            start = self.latest.timeline.local(self.latest.timeline.edges[0])
        elif start is not None and self._zoned:
            start = self._zoned[0].timeline.local(time_in(self._zoned[0].timeline, start))
        elif start is None and dated and (own := dated[0].spec.start):
            start = dated[0].timeline.local(time_in(dated[0].timeline, own))
        self.start = start and fixed(start)

    def origin(self, reader: ColumnReader) -> float:
        timeline, own = reader.timeline, reader.spec.start
        if reader.stepwise:
            if own is not None:
                raise UnreadableError("the file has no times to start from", "remove start", option="start")
            return 0.0
        if timeline.looks_end_stamped and (own is not None or not self._alone):
            raise UnreadableError(
                "the times run from just after midnight to midnight, as if each marked its interval's end",
                "add stamp: end if they do, or stamp: start if not",
                option="file",
            )
        if own is not None:
            if not 1800 <= own.year <= 2200:
                raise UnreadableError(f"the year {own.year} is not between 1800 and 2200", "correct it", option="start")
            return time_in(timeline, own)
        if self.start is None:
            return float(timeline.edges[0])
        if timeline.dated and self._zoned:
            self._refuse_doubt(timeline)
        return time_in(timeline, self.start)

    def _refuse_doubt(self, timeline: Timeline) -> None:
        assert self.start is not None
        other = self._zoned[0]
        if timeline.clock is None:
            raise UnreadableError(
                f"its times have no zone, while those of {other.spec.file} are in {other.timeline.clock}",
                "add timezone, such as Europe/Berlin or '+01:00', or give this series its own start",
                option="file",
            )
        if self._stated is not None and time_in(timeline, self._stated) != time_in(timeline, self.start):
            raise UnreadableError(
                f"the scenario's start may be meant in {timeline.clock}, as here, or in {other.timeline.clock}",
                f"give start an offset, such as {self.start.isoformat(' ', 'minutes')}",
                option="file",
            )
