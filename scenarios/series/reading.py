"""Gives every series of a scenario its values, or finds everything that stands in the way."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from pydantic import ValidationError

from ...base.record import Array, KeyPath, Mistake
from ...base.text import counted
from .. import limits
from ..errors import Problem
from ..reading.document import Document
from ..reading.encoding import UnreadableError
from .alignment import Alignment, share_a_clock, time_in
from .channels import Channel, Sheet
from .column import ColumnReader
from .field import Series
from .files import Files
from .indexed import Indexed, latest_first, origin_of
from .period import Period
from .problems import Finding
from .spec import SeriesFile
from .timestamps import DAY, MINUTE

_GENERATION_KEYS = ("pv_kw", "available_kw")
_MOST_IN_A_FILE = 100


@dataclass
class _Request:
    """One series of the scenario, with the columns that are read for it."""

    path: KeyPath
    series: Series
    spec: SeriesFile
    readers: dict[str, ColumnReader] = field(default_factory=dict)
    """By the name of the column. One that is missing here could not be read."""
    names: list[str] = field(default_factory=list)
    origins: dict[str, float] = field(default_factory=dict)


class SeriesReader:
    """Reads all series of one scenario, and collects their problems."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.files = Files(document.folder)
        self._problems: dict[Problem, None] = {}
        self._in_file: Counter[str] = Counter()
        self._said: set[tuple[str, object]] = set()

    def add_implied_generation(self) -> None:
        """A household whose load comes from a file that has each home's PV too gets that PV, unless it states one."""
        households = self.document.data.get("households")
        for entry in households if isinstance(households, list) else ():
            if isinstance(entry, dict) and isinstance(load := entry.get("load_kw"), dict) and "pv_kw" not in entry:
                try:
                    where = {key: load[key] for key in ("file", "encoding", "block", "date_order") if key in load}
                    sheet = self.files.sheet(SeriesFile.model_validate(where | {"columns": "all"}))
                    listed = load["sum"] if isinstance(load.get("sum"), list) else []
                    names = [load["column"]] if "column" in load else listed
                    if sheet.has_generation and all(sheet.named(str(name), "").as_generation for name in names):
                        entry["pv_kw"] = dict(load)
                except (ValidationError, UnreadableError):
                    continue

    def read(
        self, series: Sequence[tuple[KeyPath, Series]], period: Period | None
    ) -> tuple[Period | None, list[Problem]]:
        """Returns the period that the data allows. A series that cannot be read holds NaN."""
        self._problems, self._in_file, self._said = {}, Counter(), set()
        step_ms = (period.step_minutes if period else 60) * MINUTE
        in_files = [(path, one, one.raw) for path, one in series if isinstance(one.raw, SeriesFile)]
        requests = [self._open(*entry, step_ms) for entry in in_files]
        if share_a_clock([reader for request in requests for reader in request.readers.values()]):
            requests = [self._open(*entry, step_ms, on_one_clock=True) for entry in in_files]
        if period is None:
            return None, list(self._problems)
        alignment = Alignment([reader for request in requests for reader in request.readers.values()], period.start)
        lengths = [period.length]
        for request in requests:
            lengths += self._place(request, alignment, period)
        indexed = [one.raw for _, one in series if isinstance(one.raw, Indexed)]
        period = replace(period, start=alignment.start or latest_first(indexed))
        listed = ((path, one, one.raw) for path, one in series if isinstance(one.raw, np.ndarray | Indexed))
        stepwise = [(one, self._stepwise(path, raw, period)) for path, one, raw in listed]
        period = replace(period, length=min(lengths + [len(found) for _, found in stepwise if found is not None]))
        count = len(series) - len(requests) + sum(len(request.names) for request in requests)
        if count * period.length > limits.SERIES_VALUES:
            message = f"{count:,} series of {period.length:,} values pass the limit of {limits.SERIES_VALUES:,} values"
            self._mistake(Mistake(("steps",), message, "use fewer steps or sites"))
            return None, list(self._problems)
        for _, one in series:
            if isinstance(one.raw, float):
                one.hold(np.full(period.length, one.raw))
        for one, found in stepwise:
            one.hold(np.full(period.length, np.nan) if found is None else found[: period.length])
        edges = np.round(np.arange(period.length + 1) * step_ms)
        for request in requests:
            self._fill(request, edges, period.steps, alignment)
        return period, list(self._problems)

    def _stepwise(self, path: KeyPath, raw: Array | Indexed, period: Period) -> Array | None:
        """Returns a list's values, or those of a Series resampled to the steps. None if they do not cover the run."""
        if isinstance(raw, Indexed):
            start = time_in(raw.timeline, period.start) if period.start and raw.timeline.dated else None
            origin = origin_of(raw, start, ".".join(map(str, path)))
            try:
                values = raw.resampled(origin, period.step_minutes * MINUTE, period.length)
            except ValueError as error:
                self._mistake(Mistake(path, str(error), "fill the gap, or pass .to_numpy() for one value a step"))
                return None
            has, fix = f"covers {counted(len(values), 'step')} by its time index", "lower steps, or bring more data"
        else:
            values, has, fix = raw, f"has {len(raw)} values", "give a value for each step, or one number for all"
        if len(values) < period.steps:
            self._mistake(Mistake(path, f"{has}, and the run has {period.steps} steps", fix))
        return values if len(values) >= period.steps else None

    def _mistake(self, mistake: Mistake) -> None:
        self._problems[self.document.problem(mistake)] = None

    def _refuse(self, request: _Request, error: UnreadableError) -> None:
        """Once for all the series that fail alike."""
        name = str(self.files.path(request.spec.file))
        if ((name, error.fix) in self._said and error.option == "file") or (
            name,
            (error.message, error.fix),
        ) in self._said:
            return
        self._said |= {(name, error.fix), (name, (error.message, error.fix))}
        if error.option is None:
            self._problems[Problem(name, error.message, error.line, fix=error.fix)] = None
        else:
            named = error.message if name in error.message else f"{request.spec.file}: {error.message}"
            path = request.path if error.option == "file" else (*request.path, error.option)
            self._mistake(Mistake(path, named, error.fix))

    def _open(
        self, path: KeyPath, series: Series, spec: SeriesFile, step_ms: float, *, on_one_clock: bool = False
    ) -> _Request:
        request = _Request(path, series, spec)
        try:
            sheet = self.files.sheet(spec)
            for name, channel in self._channels(request, sheet):
                request.names.append(name)
                meant = channel.as_generation if path[-1] in _GENERATION_KEYS and channel.as_generation else channel
                try:
                    if not meant.strands:
                        raise UnreadableError(f"{name} has no rows of generation", "set pv_kw: 0", option="file")
                    request.readers[name] = ColumnReader(
                        self.files, spec, sheet, meant, series.quantity, step_ms, on_one_clock=on_one_clock
                    )
                except UnreadableError as error:
                    self._refuse(request, error)
        except UnreadableError as error:
            self._refuse(request, error)
        return request

    def _channels(self, request: _Request, sheet: Sheet) -> Iterator[tuple[str, Channel]]:
        spec = request.spec
        if spec.sum is not None:
            channel = sheet.summed(spec.sum)
            yield channel.name, channel
            return
        if spec.columns is None:
            channel = sheet.only() if spec.column is None else sheet.named(spec.column, "column")
            yield channel.name, channel
            return
        if (count := len(sheet.every() if spec.columns == "all" else spec.columns)) > limits.SITES:
            message = f"{count:,} columns are more than the limit of {limits.SITES:,} sites"
            raise UnreadableError(message, "list fewer", option="columns")
        if spec.columns == "all":
            yield from ((channel.name, channel) for channel in sheet.every())
            return
        for name in spec.columns:
            try:
                yield name, sheet.named(name, "columns")
            except UnreadableError as error:
                self._refuse(request, error)
                request.names.append(name)

    def _place(self, request: _Request, alignment: Alignment, period: Period) -> Iterator[int]:
        """Finds where each column begins, and yields how many steps it has from there."""
        step_ms = period.step_minutes * MINUTE
        for name, reader in request.readers.items():
            try:
                origin = request.origins[name] = alignment.origin(reader)
            except UnreadableError as error:
                self._refuse(request, error)
                continue
            timeline = reader.timeline
            first, last = timeline.edges[[0, -1]].tolist()
            until = reader.covered_until(origin, origin + np.ceil(period.length * step_ms))
            steps = int((until - origin + 0.5) // step_ms)
            if steps >= period.steps:
                yield steps
                continue
            span = f"{timeline.show(first)} to {timeline.show(last)}"
            fix = "lower steps, or bring more data"
            if reader.stepwise:
                message = f"the rows cover {steps} steps, and the run has {period.steps}"
            elif steps > 0:
                message = f"the rows end at {timeline.show(until)}, after {steps} of the run's {period.steps} steps"
            else:
                message = f"the rows cover {span}, and step 0 begins at {timeline.show(origin)}"
                decided = alignment.latest and not request.spec.start and alignment.latest.sheet is not reader.sheet
                message += f", as {alignment.latest.spec.file} does" if decided and alignment.latest else ""
                fix = "change start, or give this series a start of its own"
                if not timeline.typical and last - first >= 364 * DAY:
                    fix += ", or add typical_year: true to use its days in any year"
            line = reader.channel.strands[0].line(int(timeline.sources[0 if origin < first else -1]))
            self._report(request, name, iter([(line, message, fix)]))
            # What there is may have holes as well.
            if not timeline.typical and max(origin, first) < (end := min(last, origin + period.steps * step_ms)):
                for label, findings in reader.read(np.array([max(origin, first), end]), object())[1]:
                    self._report(request, label, findings)
            del request.origins[name]

    def _fill(self, request: _Request, edges: Array, steps: int, alignment: Alignment) -> None:
        length = len(edges) - 1
        columns = {name: Series(request.spec, request.series.quantity) for name in request.names}
        for name, series in columns.items():
            values = np.full(length, np.nan)
            if name in request.origins:
                reader, origin = request.readers[name], request.origins[name]
                with np.errstate(over="ignore", invalid="ignore"):
                    values, wrong = reader.read(origin + edges, (origin, length, edges[1]))
                for label, findings in wrong:
                    self._report(request, label, findings)
                if not wrong and not (np.abs(values) <= limits.MAGNITUDE).all():
                    message = f"{name!r} comes to more than {limits.MAGNITUDE:g}"
                    self._refuse(request, UnreadableError(message, "check unit and scale", option="file"))
                series.origin = reader.origin(
                    origin, origin + edges[steps], origin + edges[-1], is_alone=alignment.is_on_own_clock
                )
            series.hold(values)
        if not columns:
            request.series.hold(np.full(length, np.nan))
        elif request.spec.columns is None:
            (only,) = columns.values()
            request.series.hold(only.values)
            request.series.origin = only.origin
        else:
            request.series.hold(np.asarray(sum(series.values for series in columns.values())))
        if request.spec.columns is not None:
            request.series.columns = columns

    def _report(self, request: _Request, column: str, findings: Iterator[Finding]) -> None:
        """A fault of a whole row is said once, with the first column that meets it."""
        name = str(self.files.path(request.spec.file))
        for line, message, fix in islice(
            findings, 10 * _MOST_IN_A_FILE if self._in_file[name] <= _MOST_IN_A_FILE else 0
        ):
            of_cell = "write the value" in fix or fix.startswith("correct the cell")
            key = (name, (line, message, column if of_cell else "") if "add decimal" not in fix else "decimal")
            if key in self._said:
                continue
            self._said.add(key)
            self._in_file[name] += 1
            if self._in_file[name] > _MOST_IN_A_FILE:
                more = Problem(
                    name, f"has more faults than these {_MOST_IN_A_FILE}", line, fix="mend these, and check again"
                )
                self._problems[more] = None
                return
            self._problems[Problem(name, message, line, f"column {column!r}", fix)] = None
