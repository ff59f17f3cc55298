"""The ways in which tables hold series: a column each, stacked under a key, or a day a row."""

import re
from dataclasses import replace

import numpy as np

from ..reading.encoding import UnreadableError
from .cells import Codes, Kind, Rows
from .channels import Channel, Sheet, Strand, distinct
from .day_periods import PERIODS_A_DAY
from .headers import other_names, telling_names
from .keys import KEY, KeyHints, find_keys, groups
from .side_by_side import side_by_side
from .spec import DateOrder
from .tables import Table
from .time_columns import elapsed_stamps, find_stamps, read_column
from .timestamps import DAY, Periods, Stamps, read_moments
from .units import is_unit, words_of
from .zone_names import is_local

_INDEX = re.compile(r"|step|index|row|no\.?|nr\.?|#|id|n|k|unnamed: 0")
_PLACE = re.compile(r"site|location|address|building|household|customer|owner|city|flat|apartment")
_NO_HINTS = KeyHints()
_LOAD, _CONTROLLED_LOAD, _GENERATION = "GC", "CL", "GG"


def understand(table: Table, order: DateOrder | None, *, by_column: bool, key_hints: KeyHints) -> Sheet:
    """`by_column` says that the scenario names columns, so that headers 1 to 24 are no hours."""
    _refuse_overflow(table)
    if table.time_column is None:
        return _without_dates(table)
    if day := _day_columns(table, by_column):
        return _day_a_row(table, order, *day, key_hints)
    parts = side_by_side(table, order)
    if len(parts) == 1:
        return _columns(table, *find_stamps(table, order), key_hints)
    sheets, doubt = [], None
    for part in parts:
        try:
            sheets.append(_columns(part, *find_stamps(part, order), key_hints))
        except UnreadableError as error:
            doubt = doubt or error
    if doubt and not sheets:
        raise doubt
    channels = [channel for sheet in sheets for channel in sheet.channels]
    channels = [
        replace(one, name=name) for one, name in zip(channels, distinct([one.name for one in channels]), strict=True)
    ]
    values = np.concatenate([sheet.values.ravel() for sheet in sheets])
    skipped = sorted({*table.skipped, *(line for part in parts for line in part.skipped)})
    layout = f"{len(parts)} tables side by side, each with its own times"
    return Sheet(table.grid, layout, channels, values, table.notes, skipped, unread=doubt)


def _refuse_overflow(table: Table) -> None:
    named = max((at + 1 for at, name in enumerate(table.header) if name), default=0)
    beyond = (table.grid.kinds == Kind.NUMBER)[table.cells[:, named:]].any(axis=1)
    if named and beyond.any():
        raise UnreadableError(
            "the row has more values than the header has names",
            "name every column; if the commas are decimal commas, save the file with semicolons",
            int(table.lines[np.argmax(beyond)]),
        )


def _without_dates(table: Table) -> Sheet:
    if stamps := elapsed_stamps(table):
        return _columns(table, stamps, {0})
    names = [name.lower() for name in table.header]
    index = names.index("step") if "step" in names else 0
    if "step" in names or (len(names) > 1 and _INDEX.fullmatch(names[0])):
        skips = np.flatnonzero(np.diff(table.numbers(index)) != 1)
        if not len(skips):
            return replace(_columns(table, None, {index}), counts_steps="step" in names)
        if "step" in names:
            line = int(table.lines[skips[0] + 1])
            raise UnreadableError("the steps do not count up by one", "give each step one row, in order", line)
    gaps = np.diff(table.lines)
    if len(gaps) and gaps.max() > gaps.min():
        line = int(table.lines[np.argmax(gaps > gaps.min())]) + 1
        raise UnreadableError("the row is empty, and the file has no times", "give it a value, or remove it", line)
    return _columns(table, None, set())


def _columns(table: Table, stamps: Stamps | None, used: set[int], key_hints: KeyHints = _NO_HINTS) -> Sheet:
    """A column for each series, or for each quantity of several sites that are stacked."""
    numeric, textual, blank = (table.shares(kind) for kind in (Kind.NUMBER, Kind.TEXT, Kind.BLANK))
    others = [at for at, name in enumerate(table.header) if at not in used and (name or blank[at] < 1)]
    unit_columns = _unit_columns(table, [at for at in others if textual[at] > 0.5])
    others = [at for at in others if at not in unit_columns]
    keys = [] if stamps is None or len(others) < 2 else find_keys(table, others, stamps, key_hints)
    others = [at for at in others if at not in keys]
    labels = {at for at in others if (textual[at] > 0.5 and not numeric[at]) or _is_serial_number(table, at)}
    labels |= {at for at in others if stamps is not None and _counts_rows(table, at)}
    given = [table.header[at] or f"column {table.left + at + 1}" for at in others]
    names = dict(zip(others, distinct(telling_names(given, [table.labels[at] for at in others])), strict=True))
    aliases = {
        at: (numbered, f"column {table.left + at + 1}", *other_names(table.header[at], table.labels[at]))
        for at, numbered in zip(others, distinct(given), strict=True)
    }
    describing = [at for at in sorted(labels) if textual[at] > 0.5][:20]
    if keys:
        others = [at for at in others if numeric[at] and at not in labels] or others
    channels = []
    for key, rows in groups(table, keys):
        own = stamps if stamps is None or isinstance(rows, slice) else stamps.take(rows)
        units = {column: _unit_of(table, rows, column) for column in unit_columns}
        descriptions = _descriptions(table, rows, describing)
        for at in others:
            strand = Strand(table.cells, table.lines, rows, slice(at, at + 1), own, time_column=table.time_column)
            name = names[at] if not keys else key if len(others) == 1 else f"{key} {names[at]}"
            unit = units[_beside(at, unit_columns, others)] if units else ""
            header = f"{table.header[at]} {unit}".strip() if not keys or unit else f"{table.header[at]} {key}"
            channel = Channel(name, header, (strand,), at not in labels, bool(numeric[at]))
            hints = tuple(filter(None, (*table.labels[at], *descriptions)))
            channels.append(replace(channel, hints=hints, aliases=(f"{key} {names[at]}",) if keys else aliases[at]))
    if len(others) - len(labels) == 1:
        channels += _under_sole_key(table, labels, channels)
    layout = "a row for each step" if stamps is None else "a row for each time" + (" and site" if keys else "")
    values = table.cells[:, [at for at in others if at not in labels]]
    return Sheet(table.grid, layout, channels, values, table.notes, table.skipped)


def _under_sole_key(table: Table, labels: set[int], channels: list[Channel]) -> list[Channel]:
    """A file with one sensor answers to the sensor's name, as a file with several does."""
    offered = [channel for channel in channels if channel.offered]
    constant = [at for at in sorted(labels) if not np.ptp(table.cells[:, at])]
    if len(offered) != 1:
        return []
    names = {table.grid.words[table.cells[0, at]] for at in constant} - {channel.name for channel in channels}
    return [
        replace(offered[0], name=name, header=f"{offered[0].header} ", offered=False, aliases=())
        for name in sorted(names)
    ]


def _counts_rows(table: Table, column: int) -> bool:
    is_index = _INDEX.fullmatch(table.header[column].lower()) and (table.header[column] or column == 0)
    return bool(is_index and (np.abs(np.diff(table.numbers(column))) == 1).all())


def _is_serial_number(table: Table, column: int) -> bool:
    """Whether a column repeats one meter's number."""
    codes = table.cells[:, column]
    is_long = table.grid.words[codes[0]].isdecimal() and len(table.grid.words[codes[0]]) > 5
    name = words_of(table.header[column])
    is_id = (is_long and (KEY.search(name) or len(table.grid.words[codes[0]]) > 10)) or re.search(r"\bid$", name)
    return bool(is_id and not np.ptp(codes))


def _unit_columns(table: Table, columns: list[int]) -> list[int]:
    """A column of A or V holds quality flags, and not amperes or volts."""
    words = {at: table.grid.words[table.cells[0, at]] for at in columns}
    return [at for at, word in words.items() if is_unit(word) and word.upper() not in ("A", "V")]


def _beside(column: int, unit_columns: list[int], others: list[int]) -> int:
    """The column of units that belongs to a column of values. Units follow their values, unless values come last."""
    if unit_columns[-1] > others[-1] or unit_columns[0] - 1 in others:
        return next((at for at in unit_columns if at > column), unit_columns[-1])
    return next((at for at in reversed(unit_columns) if at < column), unit_columns[0])


def _descriptions(table: Table, rows: Rows | slice, columns: list[int]) -> list[str]:
    """The text of each column that says the same in all these rows, such as `Import (kWh)`, but names no place."""
    columns = [at for at in columns if not _PLACE.fullmatch(re.sub(r"[ _]?name$", "", table.header[at].lower()))]
    distinct_words = (set(table.grid.texts(np.unique(table.cells[rows, at]))) - {""} for at in columns)
    return [words.pop() for words in distinct_words if len(words) == 1]


def _unit_of(table: Table, rows: Rows | slice, column: int | None) -> str:
    if column is None:
        return ""
    units = dict.fromkeys(table.grid.texts(np.unique(table.cells[rows, column])))
    return " ".join(f"[{unit}]" for unit in units if unit)


def _day_columns(table: Table, by_column: bool) -> tuple[slice, Stamps] | None:
    """The columns that are headed by times of day, and where in the day each begins."""
    moments = read_moments(table.header, None) if len(table.header) <= 1500 else np.full((1, 3), np.nan)
    at = np.flatnonzero(moments[:, 0] <= DAY)
    if len(at) >= 4:
        columns = slice(int(at[0]), int(at[-1]) + 1)
        times, _, ends = moments[columns].T
        if np.isfinite(ends).all() and (np.diff(times) > 0).all():
            return columns, Stamps(times, ends=ends, side="start")
        if times[0] > 0 and times[-1] in (0, DAY):
            times = np.append(times[:-1], DAY)
            return _checked(table, columns, Stamps(times - (times[1] - times[0]), ends=times, side="start"))
        return _checked(table, columns, Stamps(times, ends=times + np.diff(times, append=2 * times[-1] - times[-2])))
    labels = [
        re.fullmatch(r"(?:h|he|hr|hour|hh|p|period|interval|q)?[ _]?([0-9]{1,3})", name.lower())
        for name in table.header
    ]
    at = np.flatnonzero([label is not None for label in labels])
    numbers = [int(label[1]) for label in labels if label]
    # A 25th hour has columns of its own, which are empty on all days but one.
    count = next((count for count in PERIODS_A_DAY if len(at) in (count, count * 25 // 24)), 0)
    counted = count and numbers[0] <= 1 and (np.diff([at, numbers]) == 1).all()
    if counted and len(at) > count and table.shares(Kind.NUMBER)[at[-1]] > 0.5 and len(table.cells) > 1:
        return None
    if counted and not (by_column and table.header[at[0]].isdecimal() and at[0] == 1):
        stamps, _ = find_stamps(table, "dmy")
        if stamps.dated and not np.nansum(stamps.times % DAY):
            times = np.arange(len(at), dtype=np.float64) * (DAY / count)
            periods = Periods(np.zeros(len(at)), DAY / count, np.zeros(len(at), bool))
            return slice(int(at[0]), int(at[-1]) + 1), Stamps(
                times, None, times + DAY / count, "start", periods=periods
            )
    return None


def _checked(table: Table, columns: slice, day: Stamps) -> tuple[slice, Stamps]:
    if not (np.diff(day.times) > 0).all():
        message = "the times of day in the header do not rise from left to right"
        raise UnreadableError(message, "give each interval of the day one column, in order", int(table.lines[0]) - 1)
    return columns, day


def _day_a_row(table: Table, order: DateOrder | None, columns: slice, day: Stamps, key_hints: KeyHints) -> Sheet:
    assert table.time_column is not None
    assert day.ends is not None
    names = [name.lower() for name in table.header]
    is_ausgrid = "customer" in names and "consumption category" in names
    days = read_column(table, table.time_column, order or ("dmy" if is_ausgrid else None))
    others = [at for at in range(len(names)) if at != table.time_column and not columns.start <= at < columns.stop]
    unit_column = next(iter(_unit_columns(table, others)), None)
    describing = [at for at in others if table.grid.kinds[table.cells[0, at]] == Kind.TEXT][:20]
    zone = days.zone or table.notes.zone("")
    if is_ausgrid:
        keys = [names.index("customer"), names.index("consumption category")]
    else:
        keys = find_keys(table, [*(at for at in others if at != unit_column), columns.start], days, key_hints)
    shared: dict[bytes, Stamps] = {}
    channels = []
    for key, rows in groups(table, keys):
        midnights = days.times[rows, None]
        periods = day.periods and day.periods._replace(
            midnights=np.repeat(midnights, len(day.times)),
            vacant=(table.grid.kinds != Kind.NUMBER)[table.cells[rows, columns]].ravel(),
        )
        if (alike := midnights.tobytes() + (periods.vacant.tobytes() if periods else b"")) not in shared:
            times, ends = (midnights + day.times).ravel(), (midnights + day.ends).ravel()
            stamps = Stamps(
                times, None, ends, day.side, zone, padded=True, periods=periods, typical=table.grid.yearless
            )
            shared[alike] = replace(stamps, zone_may_yield=is_local(zone))
        strand = Strand(table.cells, table.lines, rows, columns, shared[alike], key, table.time_column)
        beside = " ".join(table.header[at] for at in (table.time_column, *others) if "capacity" not in names[at])
        header = "kWh" if is_ausgrid else _unit_of(table, rows, unit_column) or f"{key} {beside}"
        hints = tuple(filter(None, (*table.labels[columns.start], *_descriptions(table, rows, describing))))
        channels.append(Channel(key or "values", header, (strand,), hints=hints))
    values: Codes = table.cells[:, columns]
    sheet = Sheet(table.grid, "a row for each day", channels, values, table.notes, table.skipped)
    sheet.needs_unit = True
    return _as_homes(sheet) if is_ausgrid else sheet


def _as_homes(sheet: Sheet) -> Sheet:
    """Ausgrid's customers: their number means their load, or their PV where generation is asked for."""
    by_name = {channel.name: channel for channel in sheet.channels}
    homes = []
    for name, general in by_name.items():
        customer, _, category = name.rpartition(" ")
        if category not in (_LOAD, _CONTROLLED_LOAD, _GENERATION) or f"{customer} {_LOAD}" not in by_name:
            message = f"{general.name!r} is not one of a customer's GC, CL and GG, or the customer has no GC"
            raise UnreadableError(message, "correct the customer or the category", general.strands[0].line(0))
        if category == _LOAD:
            controlled, generation = (by_name.get(f"{customer} {other}") for other in (_CONTROLLED_LOAD, _GENERATION))
            strands = general.strands + (controlled.strands if controlled else ())
            pv = Channel(customer, "kWh", generation.strands if generation else ())
            homes.append(Channel(customer, "kWh", strands, as_generation=pv))
    sheet.channels = homes + [replace(channel, offered=False) for channel in sheet.channels]
    sheet.layout = "Ausgrid's, where a customer's load is GC + CL and its PV is GG"
    sheet.has_generation = True
    return sheet
