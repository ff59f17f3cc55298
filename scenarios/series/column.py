"""One column of one file on its way to becoming a series."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .. import limits
from ..reading.encoding import UnreadableError
from .channels import Channel, Sheet, Strand
from .counters import counter_rates, keeps_rising, may_be_at_rest
from .field import Origin, Quantity
from .files import Files
from .problems import Finding, holes, wrong_times
from .quantity import ASSUMED, find_measure, other_units
from .resampling import Window, filled
from .sentinels import find_sentinels, lone_outlier
from .spec import SeriesFile
from .timeline import GAP, Timeline, build_timeline
from .timestamps import HOUR, MINUTE, milliseconds
from .typical_year import Stretch, stretches
from .units import Measure

Findings: TypeAlias = list[tuple[str, Iterator[Finding]]]
"""What is wrong in each strand, by its label."""


class ColumnReader:
    """Converts one channel of a file into a value for each step."""

    def __init__(
        self,
        files: Files,
        spec: SeriesFile,
        sheet: Sheet,
        channel: Channel,
        quantity: Quantity,
        step_ms: float,
        *,
        on_one_clock: bool = False,
    ) -> None:
        self.files = files
        self.spec = spec
        self.sheet = sheet
        self.channel = channel
        self.quantity = quantity
        stamps = channel.strands[0].stamps
        self.yielding_zone = (
            stamps.zone if stamps and stamps.zone_may_yield and not spec.timezone and stamps.offsets is None else None
        )
        self._ignores_zone = bool(on_one_clock and self.yielding_zone and spec.start is None)
        self.assumptions = list(sheet.grid.assumptions)
        if self.yielding_zone and not self._ignores_zone and self._misses_clock_changes(step_ms):
            self._ignores_zone = True
            self.assumptions.append(
                f"it mentions {self.yielding_zone}, but has 24 hours on the day that the clocks change there, so its"
                " clock was assumed never to change. If that is right, add timezone as an offset, such as '+01:00'."
            )
            self.yielding_zone = None
        self.timelines = [self._timeline(strand, step_ms) for strand in channel.strands]
        self.timeline = self.timelines[0]
        if channel.summands and spec.fill == "zero":
            # A day register may have no rows at night.
            ends = np.array([timeline.edges[[0, -1]] for timeline in self.timelines])
            self.timeline = self.timeline.covering(ends.min(), ends.max())
        self.stepwise = channel.strands[0].stamps is None
        self.filled = 0
        self.holes_elsewhere = 0
        if stamps and stamps.assumption and spec.stamp is None:
            self.assumptions.append(stamps.assumption)
        measures = [self._measure(part) for part in channel.summands or [channel]]
        self.measure, self.unit_source = max(measures, key=lambda found: found[1] == ASSUMED)
        if len(units := dict.fromkeys(measure.name for measure, _ in measures)) > 1:
            message = f"the columns of the sum differ in their units: {' and '.join(units)}"
            raise UnreadableError(message, "add unit if they have the same, or sum other columns", option="sum")
        self._factor = spec.scale / self.measure.per_kilo
        self._checks_values = spec.missing is None and not (sheet.counts_steps and spec.unit)
        is_power = self.measure.kind == "power" and self.unit_source != ASSUMED
        if spec.cumulative is None and not (sheet.needs_unit or is_power or quantity == "price"):
            for part, timeline in zip(channel.summands or [channel], self.timelines, strict=False):
                self._look_for_counter(part, timeline)

    def _misses_clock_changes(self, step_ms: float) -> bool:
        """Whether the rows are complete as they stand, but not on the clock of the zone that the file mentions."""
        strand = self.channel.strands[0]
        assert strand.stamps is not None
        times = strand.stamps.times
        values = self.sheet.numbers(self.spec.decimal)[strand.codes()]
        if np.isnan(times).any() or len(np.unique(np.diff(times))) != 1 or np.isnan(values).any():
            return False
        zoned = self._timeline(strand, step_ms)
        skipped = [flaw.position for flaw in zoned.flaws if flaw.kind == "skipped"]
        return bool(values[skipped].any() or (zoned.sources == GAP).any())

    def _measure(self, channel: Channel) -> tuple[Measure, str]:
        spec, resolution = self.spec, self.timeline.resolution
        texts = None if spec.unit else (channel.header, channel.hints, channel.name)
        return self.files.once(
            ("measure", self.sheet, spec.unit, spec.scale, spec.cumulative, self.quantity, resolution, texts),
            lambda: find_measure(spec, self.sheet, channel, self.quantity, resolution),
        )

    def _look_for_counter(self, channel: Channel, timeline: Timeline) -> None:
        """A meter reading taken for a load is wrong by orders of magnitude, and nothing later would notice."""
        readings = self._readings(channel.strands[0], timeline)
        fix = "cumulative: true if it is one, or cumulative: false if not"
        if keeps_rising(readings, channel.header, is_energy=self.measure.kind == "energy"):
            raise UnreadableError(
                f"{channel.name!r} keeps rising, as a meter's counter does", f"add {fix}", option="file"
            )
        if may_be_at_rest(readings, channel.header):
            known = readings[np.isfinite(readings)]
            self.assumptions.append(
                f"{channel.name!r} was assumed to hold a value for each interval, but it goes from {known[0]:.10g} to"
                f" {known[-1]:.10g} like a meter's counter that has counted only"
                f" {known[-1] - known[0]:.6g}. Add {fix}."
            )

    def _timeline(self, strand: Strand, step_ms: float) -> Timeline:
        spec, stamps = self.spec, strand.stamps
        if stamps is not None and self._ignores_zone:
            stamps = self.files.once((stamps, "no zone"), partial(replace, stamps, zone=None))
        if stamps is not None:
            key = (
                stamps,
                spec.timezone,
                spec.stamp,
                spec.duplicates,
                bool(spec.cumulative),
                spec.typical_year,
                bool(spec.fill),
            )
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
        readings[self._sentinels(readings)] = np.nan
        return readings

    def _sentinels(self, values: Array) -> NDArray[np.bool_]:
        if self.spec.missing is not None:
            return np.isin(values, self.spec.missing)
        if not (self._checks_values and self.sheet.may_have_sentinels):
            return np.zeros(len(values), bool)
        found, may_be_real = find_sentinels(values, is_price=self.quantity == "price", factor=self._factor)
        return found & ~may_be_real

    def _doubt_values(self, readings: Array, used: NDArray[np.bool_]) -> None:
        """Notes a number that the run takes as a value, although it may stand for a missing one."""
        is_price = self.quantity == "price"
        doubtful = np.zeros(len(readings), bool)
        if self.sheet.may_have_sentinels:
            doubtful = find_sentinels(readings, is_price=is_price, factor=self._factor)[1]
        if not is_price and (outlier := lone_outlier(readings, self._factor)) is not None:
            doubtful |= readings == outlier
        if (doubtful & used).any():
            number = f"{readings[doubtful & used][0]:.12g}"
            self.assumptions.append(
                f"{number} lies far outside the rest of its column, and was assumed to be a real value."
                f" Add missing: [] if it is, or missing: [{number}] if it stands for no value."
            )

    def stretches(self, start: float, end: float) -> list[Stretch]:
        """Where in the file the time from `start` to `end` is read."""
        if not self.timeline.typical:
            return [Stretch(start, end, 0)]
        first = float(self.timeline.edges[0])
        return stretches(first, start, end, milliseconds(self.timeline.local(first)) - first)

    def covered_until(self, start: float, end: float) -> float:
        """How far from `start` the file reaches, or `end` if a typical year reaches that far."""
        first, last = self.timeline.edges[[0, -1]].tolist()
        for stretch in self.stretches(start, end):
            if not first <= stretch.start - stretch.shift < last:
                return stretch.start
            if stretch.end - stretch.shift > last:
                return float(last + stretch.shift)
        return end

    def read(self, steps: Array, key: object) -> tuple[Array, Findings]:
        """The mean in each step between the edges `steps`, which `key` stands for, and what is wrong."""
        if not self.timeline.typical:
            return self._read(steps, key)
        total, findings = np.zeros(len(steps) - 1), []
        for start, end, shift in self.stretches(steps[0], steps[-1]):
            edges = np.concatenate([[start], steps[(steps > start) & (steps < end)], [end]])
            means, found = self._read(edges - shift, (key, start))
            at = np.searchsorted(steps, edges[:-1], "right") - 1
            total[at] += means * (np.diff(edges) / np.diff(steps)[at])
            findings += found
        return total, findings

    def _read(self, steps: Array, key: object) -> tuple[Array, Findings]:
        self.holes_elsewhere = 0
        total = None
        findings: Findings = []
        for strand, own in zip(self.channel.strands, self.timelines, strict=True):
            timeline = own.covering(steps[0], steps[-1])
            window = self.files.once((timeline, key), partial(Window, timeline.edges, steps))
            rates, bad = self._rates(strand, timeline, window)
            found: list[Iterator[Finding]] = []
            if timeline.flaws or timeline.unreadable:
                is_energy = self.measure.kind == "energy"
                found.append(wrong_times(self.sheet, strand, timeline, window, self.spec, is_energy=is_energy))
            if bad.any():
                found.append(holes(self.sheet, strand, timeline, bad, self._readings(strand, timeline), self.spec))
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
        if self._checks_values and not self.spec.cumulative:
            self._doubt_values(rates, used)
        # A number in doubt is no hole, and filling it would hide the question.
        in_doubt = missing & self._is_number(strand, timeline) if missing.any() else missing
        if self.spec.cumulative:
            rates, falls = counter_rates(rates, timeline.edges, self.measure.per_kilo)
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
        has_no_value = np.isnan(self.sheet.numbers(self.spec.decimal)[codes])
        is_number: NDArray[np.bool_] = (smallest <= limits.MAGNITUDE) & has_no_value & (timeline.sources != GAP)
        return is_number

    def _beside_nan(self, rates: Array) -> NDArray[np.bool_]:
        still = np.isnan(rates)
        return np.append(still, False) | np.append(False, still) if self.spec.cumulative else still

    def origin(self, start: float, run_end: float, end: float, *, is_alone: bool) -> Origin:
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
            if timeline.typical:
                facts["period"] += ", as a typical year"
            facts["used"] = f"{timeline.show(start)} to {timeline.show(run_end)}"
            if end > run_end:
                facts["look-ahead"] = f"up to {timeline.show(end)}, for the last plans; not in the totals"
        per = " per interval" if self.measure.kind == "energy" and not spec.cumulative else ""
        facts["unit"] = f"{self.measure.name.replace('_', ' ')}{per} ({self.unit_source})"
        if sheet.skipped:
            lines = ", ".join(map(str, sheet.skipped[:8])) + (", …" if len(sheet.skipped) > 8 else "")
            facts["no data in"] = f"line{'s' * (len(sheet.skipped) > 1)} {lines}"
        assumptions = list(dict.fromkeys(self.assumptions))
        if (
            timeline.dated
            and not (timeline.clock or is_alone)
            and (vague := self.yielding_zone or sheet.notes.vague_zone)
        ):
            assumptions.append(
                f"it mentions {vague}, and was assumed to be on the same clock as the rest of the scenario."
                " Add timezone, such as Europe/Berlin or '+01:00', to each series."
            )
        unit = None
        if self.unit_source == ASSUMED:
            unit = other_units(self.measure, timeline.resolution, cumulative=bool(spec.cumulative))
        counts = self.filled, self.holes_elsewhere
        return Origin(spec.file, self.channel.name, tuple(facts.items()), *counts, unit, tuple(assumptions))
