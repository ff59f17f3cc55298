"""One column of one file on its way to becoming a series."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .. import limits
from .channels import Channel, Sheet, Strand
from .field import Origin, Quantity
from .files import Files
from .problems import Finding, holes, wrong_times
from .quantity import find_measure, refuse_unstated_counter
from .resampling import Window, counter_rates, filled
from .spec import SeriesFile
from .timeline import GAP, Timeline, build_timeline
from .timestamps import HOUR, MINUTE


class ColumnReader:
    """Converts one channel of a file into a value for each step."""

    def __init__(
        self, files: Files, spec: SeriesFile, sheet: Sheet, channel: Channel, quantity: Quantity, step_ms: float
    ) -> None:
        self.files = files
        self.spec = spec
        self.sheet = sheet
        self.channel = channel
        self.timelines = [self._timeline(strand, step_ms) for strand in channel.strands]
        self.timeline = self.timelines[0]
        self.stepwise = channel.strands[0].stamps is None
        hourly = self.timeline.resolution == HOUR
        self.measure, self.unit_source = files.once(
            ("measure", sheet, spec.unit, spec.cumulative, quantity, hourly, None if spec.unit else channel.header),
            lambda: find_measure(spec, sheet, channel, quantity, hourly=hourly),
        )
        self.filled = 0
        self.holes_elsewhere = 0
        if spec.cumulative is None and not sheet.needs_unit and (spec.unit is None or self.measure.kind == "energy"):
            readings = self._readings(channel.strands[0], self.timeline)
            refuse_unstated_counter(readings, channel, self.measure, self.unit_source)

    def _timeline(self, strand: Strand, step_ms: float) -> Timeline:
        spec, stamps = self.spec, strand.stamps
        if stamps is not None:
            key = (stamps, spec.timezone, spec.stamp, spec.duplicates, bool(spec.cumulative))
            return self.files.once(key, lambda: build_timeline(stamps, spec))
        count = len(strand.lines)
        return self.files.once(
            ("steps", count, step_ms, bool(spec.cumulative)),
            lambda: Timeline(
                np.round(np.arange(count + (not spec.cumulative)) * step_ms), np.arange(count), step_ms, dated=False
            ),
        )

    def _readings(self, strand: Strand, timeline: Timeline) -> Array:
        readings = self.sheet.numbers(self.spec.decimal)[strand.codes()[timeline.sources]]
        readings[timeline.sources == GAP] = np.nan
        return readings

    def read(self, steps: Array, key: object) -> tuple[Array, list[tuple[str, Iterator[Finding]]]]:
        """The mean in each step between the edges `steps`, which `key` stands for, and what is wrong in each strand."""
        total = None
        findings: list[tuple[str, Iterator[Finding]]] = []
        for strand, own in zip(self.channel.strands, self.timelines, strict=True):
            timeline = own.covering(steps[0], steps[-1])
            window = self.files.once((timeline, key), partial(Window, timeline.edges, steps))
            rates, bad = self._rates(strand, timeline, window)
            found: list[Iterator[Finding]] = []
            if timeline.flaws or timeline.unreadable:
                is_energy = self.measure.kind == "energy"
                found.append(wrong_times(self.sheet, strand, timeline, window, self.spec, is_energy=is_energy))
            if bad.any():
                found.append(holes(self.sheet, strand, timeline, bad, self.spec))
            if found:
                findings.append((strand.label or self.channel.name, chain(*found)))
            total = window.mean(rates) if total is None else total + window.mean(rates)
        assert total is not None
        return total / self.measure.per_kilo * self.spec.scale, findings

    def _rates(self, strand: Strand, timeline: Timeline, window: Window) -> tuple[Array, NDArray[np.bool_]]:
        """Power or price in each interval, in the file's unit, and which sources in the window are at fault."""
        rates = self._readings(strand, timeline)
        missing = np.isnan(rates)
        used = np.zeros(len(rates), bool)
        used[window.intervals.start : window.intervals.stop + bool(self.spec.cumulative)] = True
        # A number in doubt is no hole, and filling it would hide the question.
        in_doubt = missing & self._is_number(strand, timeline) if missing.any() else missing
        if self.spec.cumulative:
            rates, falls = counter_rates(rates, timeline.edges)
            missing = missing | falls
        elif self.measure.kind == "energy":
            rates = rates / (np.diff(timeline.edges) / HOUR)
        self.holes_elsewhere += int(np.count_nonzero(missing & ~used))
        if self.spec.fill and missing.any():
            rates = filled(rates, timeline.edges, self.spec.fill)
            self.filled += int(np.count_nonzero(missing & used))
            missing = in_doubt | (missing & self._beside_nan(rates))
        return rates, missing & used

    def _is_number(self, strand: Strand, timeline: Timeline) -> NDArray[np.bool_]:
        codes = strand.codes()[timeline.sources]
        smallest = np.fmin(np.abs(self.sheet.grid.with_point[codes]), np.abs(self.sheet.grid.with_comma[codes]))
        is_number: NDArray[np.bool_] = (smallest <= limits.MAGNITUDE) & (timeline.sources != GAP)
        return is_number

    def _beside_nan(self, rates: Array) -> NDArray[np.bool_]:
        still = np.isnan(rates)
        return np.append(still, False) | np.append(False, still) if self.spec.cumulative else still

    def origin(self, start: float, run_end: float, end: float) -> Origin:
        """Describes the file. The run's steps lie between `start` and `run_end`, and its plans reach to `end`."""
        timeline, sheet, spec = self.timeline, self.sheet, self.spec
        mark = {".": "decimal point", ",": "decimal comma", None: "mixed decimal marks"}[spec.decimal or sheet.decimal]
        facts = {"form": f"{sheet.grid.form}, {mark}" if sheet.grid.delimiter else sheet.grid.form}
        facts["layout"] = sheet.layout
        if not self.stepwise:
            kind = "counter readings" if spec.cumulative else f"each stamped at its {timeline.side}"
            facts["resolution"] = f"{timeline.resolution / MINUTE:g} min, {kind}"
            facts["zone"] = str(timeline.clock or "none given, so the clock never changes")
            facts["period"] = f"{timeline.show(timeline.edges[0])} to {timeline.show(timeline.edges[-1])}"
            facts["used"] = f"{timeline.show(start)} to {timeline.show(run_end)}"
            if end > run_end:
                facts["look-ahead"] = f"up to {timeline.show(end)}, for the last plans; not in the totals"
        per = " per interval" if self.measure.kind == "energy" and not spec.cumulative else ""
        facts["unit"] = f"{self.measure.name.replace('_', ' ')}{per} ({self.unit_source})"
        if sheet.skipped:
            lines = ", ".join(map(str, sheet.skipped[:8])) + (", …" if len(sheet.skipped) > 8 else "")
            facts["no data in"] = f"line{'s' * (len(sheet.skipped) > 1)} {lines}"
        return Origin(spec.file, self.channel.name, tuple(facts.items()), self.filled, self.holes_elsewhere)
