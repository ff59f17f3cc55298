"""The ways in which tables hold series: a column each, stacked under a key, or a day a row."""

import re
from dataclasses import replace

import numpy as np

from ..reading.encoding import UnreadableError
from .cells import Codes, Kind, Rows
from .channels import Channel, Sheet, Strand, distinct
from .spec import DateOrder
from .tables import Table
from .time_columns import elapsed_stamps, find_stamps, numbers_in, read_column
from .timestamps import DAY, Stamps, read_moments
from .units import is_unit, words_of

_KEY = re.compile(
    r"\b(?:id|entity|sensor|name|site|customer|meter|household|home|channel|category|direction|nmi|mpan)\b"
)
_INDEX = re.compile(r"|step|index|row|no\.?|nr\.?|#|id|n|k|unnamed: 0")
_LOAD, _CONTROLLED_LOAD, _GENERATION = "GC", "CL", "GG"


def understand(table: Table, order: DateOrder | None, *, by_column: bool) -> Sheet:
    """`by_column` says that the scenario names columns, so that headers 1 to 24 are no hours."""
    _refuse_overflow(table)
    if table.time_column is None:
        return _without_dates(table)
    if day := _day_columns(table, by_column):
        return _day_a_row(table, order, *day)
    stamps, used = find_stamps(table, order)
    return _columns(table, stamps, used)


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
        skips = np.flatnonzero(np.diff(numbers_in(table, index)) != 1)
        if not len(skips):
            return _columns(table, None, {index})
        if "step" in names:
            line = int(table.lines[skips[0] + 1])
            raise UnreadableError("the steps do not count up by one", "give each step one row, in order", line)
    gaps = np.diff(table.lines)
    if len(gaps) and gaps.max() > gaps.min():
        line = int(table.lines[np.argmax(gaps > gaps.min())]) + 1
        raise UnreadableError("the row is empty, and the file has no times", "give it a value, or remove it", line)
    return _columns(table, None, set())


def _columns(table: Table, stamps: Stamps | None, used: set[int]) -> Sheet:
    """A column for each series, or for each quantity of several sites that are stacked."""
    numeric, textual, blank = (table.shares(kind) for kind in (Kind.NUMBER, Kind.TEXT, Kind.BLANK))
    others = [at for at, name in enumerate(table.header) if at not in used and (name or blank[at] < 1)]
    unit_column = _unit_column(table, [at for at in others if textual[at] > 0.5])
    others = [at for at in others if at != unit_column]
    keys = [] if stamps is None or len(others) < 2 else _key_columns(table, others, stamps)
    others = [at for at in others if at not in keys]
    labels = {at for at in others if (textual[at] > 0.5 and not numeric[at]) or _is_serial_number(table, at)}
    labels |= {at for at in others if stamps is not None and _counts_rows(table, at)}
    names = dict(zip(others, distinct([table.header[at] or f"column {at + 1}" for at in others]), strict=True))
    if keys:
        others = [at for at in others if numeric[at] and at not in labels] or others
    channels = []
    for key, rows in _groups(table, keys):
        own = stamps if stamps is None or isinstance(rows, slice) else stamps.take(rows)
        unit = _unit_of(table, rows, unit_column)
        for at in others:
            strand = Strand(table.cells, table.lines, rows, slice(at, at + 1), own)
            name = names[at] if not keys else key if len(others) == 1 else f"{key} {names[at]}"
            header = f"{table.header[at]} {unit}".strip() if not keys or unit else f"{table.header[at]} {key}"
            channels.append(Channel(name, header, (strand,), at not in labels, bool(numeric[at])))
    if len(others) - len(labels) == 1:
        channels += _under_sole_key(table, labels, channels)
    layout = "a row for each step" if stamps is None else "a row for each time" + (" and site" if keys else "")
    values = table.cells[:, [at for at in others if at not in labels]]
    return Sheet(table.grid, layout, channels, values, table.title, table.skipped, table.time_column)


def _under_sole_key(table: Table, labels: set[int], channels: list[Channel]) -> list[Channel]:
    """A file with one sensor answers to the sensor's name, as a file with several does."""
    offered = [channel for channel in channels if channel.offered]
    constant = [at for at in sorted(labels) if not np.ptp(table.cells[:, at])]
    if len(offered) != 1:
        return []
    names = {table.grid.words[table.cells[0, at]] for at in constant} - {channel.name for channel in channels}
    return [replace(offered[0], name=name, header=f"{offered[0].header} ", offered=False) for name in sorted(names)]


def _counts_rows(table: Table, column: int) -> bool:
    is_index = _INDEX.fullmatch(table.header[column].lower()) and (table.header[column] or column == 0)
    return bool(is_index and (np.abs(np.diff(numbers_in(table, column))) == 1).all())


def _is_serial_number(table: Table, column: int) -> bool:
    """Whether a column repeats one meter's number."""
    codes = table.cells[:, column]
    is_long = table.grid.words[codes[0]].isdecimal() and len(table.grid.words[codes[0]]) > 5
    name = words_of(table.header[column])
    return bool(((is_long and _KEY.search(name)) or re.search(r"\bid$", name)) and not np.ptp(codes))


def _unit_column(table: Table, columns: list[int]) -> int | None:
    """A column of A or V holds quality flags, and not amperes or volts."""
    words = {at: table.grid.words[table.cells[0, at]] for at in columns}
    return next((at for at, word in words.items() if is_unit(word) and word.upper() not in ("A", "V")), None)


def _unit_of(table: Table, rows: Rows | slice, column: int | None) -> str:
    if column is None:
        return ""
    units = dict.fromkeys(table.grid.texts(np.unique(table.cells[rows, column])))
    return " ".join(f"[{unit}]" for unit in units if unit)


def _key_columns(table: Table, columns: list[int], stamps: Stamps) -> list[int]:
    """The columns that say whose row it is."""
    count = len(table.cells)
    group = np.unique(stamps.times, return_inverse=True)[1]
    repeats = bool(group.max() + 1 <= 0.75 * count)
    named = {at: bool(_KEY.search(words_of(table.header[at]))) for at in columns}
    ranked = [(not named[at], at) for at in columns if _may_be_key(table, at, named[at], repeats)]
    keys: list[int] = []
    for _, at in sorted(ranked)[: len(columns) - 1]:
        finer = np.unique(group * len(table.grid.words) + table.cells[:, at], return_inverse=True)[1]
        if finer.max() > 1.05 * group.max() or not (repeats or keys):
            keys.append(at)
            group = finer
    return sorted(keys)


def _may_be_key(table: Table, column: int, is_named: bool, times_repeat: bool) -> bool:
    """Text needs one sign of being a key, and numbers need both: a column called `home` usually holds a load."""
    if not (is_named or times_repeat):
        return False
    cells = table.cells[:, column]
    codes = np.unique(cells)
    if (table.grid.kinds[cells] == Kind.TEXT).mean() > 0.5:
        return len(codes) > 1
    is_name = all(map(str.isalnum, table.grid.texts(codes)))
    return is_named and times_repeat and is_name and 1 < len(codes) <= len(cells) / 2


def _groups(table: Table, keys: list[int]) -> list[tuple[str, Rows | slice]]:
    """Each key with its rows, in the order in which they first appear."""
    if not keys:
        return [("", slice(None))]
    rows: dict[str, list[int]] = {}
    for row, words in enumerate(zip(*(table.grid.texts(table.cells[:, at]) for at in keys), strict=True)):
        rows.setdefault(" ".join(words), []).append(row)
    return [(key, np.array(found)) for key, found in rows.items()]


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
    counted = len(at) in (24, 48, 96, 288) and numbers[0] <= 1 and (np.diff([at, numbers]) == 1).all()
    if counted and not (by_column and table.header[at[0]].isdecimal() and at[0] == 1):
        stamps, _ = find_stamps(table, "dmy")
        if stamps.dated and not np.nansum(stamps.times % DAY):
            times = np.arange(len(at), dtype=np.float64) * (DAY / len(at))
            return slice(int(at[0]), int(at[-1]) + 1), Stamps(times, ends=times + DAY / len(at), side="start")
    return None


def _checked(table: Table, columns: slice, day: Stamps) -> tuple[slice, Stamps]:
    if not (np.diff(day.times) > 0).all():
        message = "the times of day in the header do not rise from left to right"
        raise UnreadableError(message, "give each interval of the day one column, in order", int(table.lines[0]) - 1)
    return columns, day


def _day_a_row(table: Table, order: DateOrder | None, columns: slice, day: Stamps) -> Sheet:
    assert table.time_column is not None
    assert day.ends is not None
    names = [name.lower() for name in table.header]
    is_ausgrid = "customer" in names and "consumption category" in names
    days = read_column(table, table.time_column, order or ("dmy" if is_ausgrid else None))
    others = [at for at in range(len(names)) if at != table.time_column and not columns.start <= at < columns.stop]
    unit_column = _unit_column(table, others)
    if is_ausgrid:
        keys = [names.index("customer"), names.index("consumption category")]
    else:
        keys = _key_columns(table, [*(at for at in others if at != unit_column), columns.start], days)
    shared: dict[bytes, Stamps] = {}
    channels = []
    for key, rows in _groups(table, keys):
        midnights = days.times[rows, None]
        if (dates := midnights.tobytes()) not in shared:
            times, ends = (midnights + day.times).ravel(), (midnights + day.ends).ravel()
            shared[dates] = Stamps(times, None, ends, day.side, days.zone, padded=True)
        strand = Strand(table.cells, table.lines, rows, columns, shared[dates], key)
        beside = " ".join(table.header[at] for at in (table.time_column, *others) if "capacity" not in names[at])
        header = "kWh" if is_ausgrid else _unit_of(table, rows, unit_column) or f"{key} {beside}"
        channels.append(Channel(key or "values", header, (strand,)))
    values: Codes = table.cells[:, columns]
    sheet = Sheet(table.grid, "a row for each day", channels, values, table.title, table.skipped, table.time_column)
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
