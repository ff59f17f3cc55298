"""Gives a grid whole dates where its file has their parts in several columns, or leaves the year out."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .cells import Grid, Kind, Rows
from .headers import HOUR_NAME, MINUTE_NAME, MOST_NOTES
from .spec import DateOrder
from .timestamps import YEARLESS, month_named
from .typical_year import nominal_year
from .units import bare_name

_PARTS = {
    "year": r"year|yr|yyyy|yy|jahr|ann[ée]e|an|a[ñn]o|anyo|anno|jaar|år|rok|vuosi",
    "month": r"month|mon?|mm|monat|mois|m[eê]s|mese|maand|m[åa]nad|måned|miesi[aą]c|m[eě]s[ií]c|kuukausi",
    "day": r"day(?: of month)?|dy|dd|tag|jour|d[ií]a|giorno|dag|dzie[nń]|den|päivä",
    "day of year": r"day of year|doy|julian day",
}
_MOST_COLUMNS = 40


def with_whole_dates(grid: Grid, order: DateOrder | None) -> Grid:
    """The grid itself if it has a column of dates already, or nothing that could become one."""
    if len(grid.cells) < 2:
        return grid
    # Lines of title are few, so the rows around the middle are rows of data.
    sample = grid.cells[len(grid.cells) // 2 :][:200]
    sample = sample[(grid.kinds[sample] == Kind.NUMBER).any(axis=1)]
    if not len(sample) or (grid.kinds[sample] == Kind.DATE).mean(axis=0).max() > 0.5:
        return grid
    names = [list(map(bare_name, grid.texts(row))) for row in grid.cells[:-1][:MOST_NOTES, :_MOST_COLUMNS]]
    if any("step" in row for row in names):
        return grid
    dated = _from_named_parts(grid, names) or _from_yearless(grid, sample, order) or _from_unnamed_parts(grid)
    return dated or _from_hours_alone(grid, names) or grid


def _from_named_parts(grid: Grid, first_rows: list[list[str]]) -> Grid | None:
    for header, names in enumerate(first_rows):
        # Read from the right, so that the first of two wins: `mm` after the hour is the minute.
        at = {part: column for column, name in reversed(list(enumerate(names))) for part in _parts_called(name)}
        at = at or _parts_by_initials(names)
        if not ({"month", "day"} <= at.keys() or ("year" in at and len(at) > 1)):
            continue
        parts = {part: _numbers(grid, column, part == "month") for part, column in at.items()}
        is_known = np.isfinite(list(parts.values()))
        is_total = (~is_known & (grid.kinds[grid.cells[:, list(at.values())].T] == Kind.TEXT)).any(axis=0)
        rows = np.flatnonzero(is_known.any(axis=0) & ~is_total)
        rows = rows[rows > header]
        years, months, days = (parts[part][rows] if part in at else None for part in ("year", "month", "day"))
        if years is not None:
            years = years + np.where(years < 70, 2000, np.where(years < 100, 1900, 0))
            if not _mostly((years >= 1800) & (years <= 2200)):
                continue
        if months is None and years is not None:
            months, days = _within_year(years, parts["day of year"][rows] if days is None else days)
        assert months is not None
        days = np.ones(len(rows)) if days is None else days
        # A list such as a typical year's `month,year` may stand above the real table.
        if 2 * len(rows) < len(grid.cells) - header - 1 or not _mostly((months >= 1) & (months <= 12) & (days <= 31)):
            continue
        if "day" not in at and "day of year" not in at and len(rows) != len(np.unique([years, months], axis=1).T):
            continue
        columns = sorted(at.values())
        dated = _written(grid, rows, columns, _dates(years, months, days))
        dated = replace(_written(dated, np.array([header]), columns, ["date"]), yearless=years is None)
        # A second table beside the first repeats the names.
        repeated = {names[column] for column in columns}
        rest = [name if name in repeated and column not in columns else "" for column, name in enumerate(names)]
        return (repeated <= set(rest) and _from_named_parts(dated, [*[[]] * header, rest])) or dated
    return None


def _parts_called(name: str) -> list[str]:
    return [part for part, pattern in _PARTS.items() if re.fullmatch(pattern, name)]


def _parts_by_initials(names: list[str]) -> dict[str, int]:
    """Single letters may name sites too, so they count only as the first columns, and in a date's order."""
    for order in ("ymd", "dmy", "mdy", "md", "dm"):
        if names[: len(order)] == list(order):
            return {part: order.index(part[0]) for part in ("year", "month", "day") if part[0] in order}
    return {}


def _mostly(flags: NDArray[np.bool_]) -> bool:
    return bool(len(flags) and flags.mean() > 0.6)


def _numbers(grid: Grid, column: int, may_be_month: bool = False) -> Array:
    """The whole numbers in a column, and NaN for everything else."""
    codes, inverse = np.unique(grid.cells[:, column], return_inverse=True)
    numbers = np.fmin(grid.with_point[codes], grid.with_comma[codes])
    if may_be_month:
        numbers = np.fmin(numbers, [month_named(word) or np.nan for word in grid.texts(codes)])
    whole: Array = np.where((numbers >= 0) & (numbers < 1e9) & (numbers == np.round(numbers)), numbers, np.nan)[inverse]
    return whole


def _within_year(years: Array, days_of_year: Array) -> tuple[Array, Array]:
    valid = (years >= 1800) & (years <= 2200) & (days_of_year >= 1) & (days_of_year <= 366)
    firsts = (np.where(valid, years, 1970).astype(int) - 1970).astype("M8[Y]")
    dates = firsts.astype("M8[D]") + np.where(valid, days_of_year - 1, 0).astype(int)
    months, days = dates.astype("M8[M]") - firsts, dates - dates.astype("M8[M]")
    return np.where(valid, months.astype(int) + 1, np.nan), days.astype(int) + 1.0


def _dates(years: Array | None, months: Array, days: Array) -> list[str]:
    """A date with a missing part becomes a word that cannot be read, so that its row is reported."""
    years = _years_for(months, days) if years is None else years
    distinct, inverse = np.unique(np.nan_to_num([years, months, days]).astype(int), axis=1, return_inverse=True)
    words = [f"{year:04}-{month:02}-{day:02}" for year, month, day in distinct.T.tolist()]
    return [words[at] for at in inverse.ravel().tolist()]


def _years_for(months: Array, days: Array) -> Array:
    """Rows that run on past 31 December continue in the next year."""
    places = 100 * months + days
    later = np.zeros(len(places), bool)
    if len(turns := np.flatnonzero((months[:-1] == 12) & (months[1:] == 1))):
        later = places < places[0]
        if not later.any() and (places[turns[0] + 1 :] == 101).all():
            later[turns[0] + 1 :] = True
    leap_days = np.flatnonzero(places == 229)
    years: Array = nominal_year(bool(len(leap_days))) + later - float(later[leap_days].any())
    return years


def _written(grid: Grid, rows: Rows, columns: list[int], words: list[str]) -> Grid:
    """With `words` in the first of `columns`, and the others emptied."""
    grid, codes = grid.with_words(words)
    cells = grid.cells.copy()
    cells[rows[:, None], columns] = 0
    cells[rows, columns[0]] = codes
    return replace(grid, cells=cells)


def _from_yearless(grid: Grid, sample: NDArray[np.int32], order: DateOrder | None) -> Grid | None:
    for column in range(min(sample.shape[1], 12)):
        if not _mostly(np.array([bool(YEARLESS.fullmatch(word)) for word in grid.texts(sample[:, column])])):
            continue
        found = list(map(YEARLESS.fullmatch, grid.texts(grid.cells[:, column])))
        rows, matches = np.flatnonzero(list(map(bool, found))), list(filter(None, found))
        pairs = np.array([_month_and_day(match["date"]) for match in matches], dtype=float)
        assumed: tuple[str, ...] = ()
        if not any(map(str.isalpha, example := matches[0]["date"])):
            order = order or ("mdy" if example.startswith("--") else _order_of(pairs))
            if order is None:
                order = "dmy" if "." in example else "mdy"
                first, other = ("day", "mdy") if order == "dmy" else ("month", "dmy")
                assumed = (f"in dates such as {example} the {first} was assumed to come first."
                           f" If it does not, add date_order: {other}.",)  # fmt: skip
            pairs = pairs[:, ::-1] if order == "dmy" else pairs
        dates = _dates(None, pairs[:, 0], pairs[:, 1])
        words = [f"{date} {match['time'] or ''}".strip() for date, match in zip(dates, matches, strict=True)]
        return replace(_written(grid, rows, [column], words), yearless=True, assumptions=assumed)
    return None


def _month_and_day(text: str) -> list[int]:
    """As they are written, unless the month has a name."""
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    return [month_named(re.sub(r"[\d\W]", "", text)), *numbers] if len(numbers) == 1 else numbers


def _order_of(pairs: Array) -> DateOrder | None:
    """The month is the number that stays below 13, or else the one that changes less often."""
    if (pairs[:, 0] == pairs[:, 1]).all():
        return "mdy"
    high, changes = (pairs > 12).sum(axis=0), np.count_nonzero(np.diff(pairs, axis=0), axis=0)
    first, second = high if high[0] != high[1] else changes
    return None if first == second else "dmy" if first > second else "mdy"


def _from_unnamed_parts(grid: Grid) -> Grid | None:
    """Rows that begin `2025;3;30;1` or `20250330;1`, with no header or one in another language."""
    if grid.cells.shape[1] < 3:
        return None
    first, second, third = (_numbers(grid, column) for column in range(3))
    rows = np.flatnonzero(np.isfinite(first) & np.isfinite(second))
    if len(rows) < max(3, len(grid.cells) / 2):
        return None
    has_header = bool(rows[0] and grid.cells[rows[0] - 1, 1:].any())
    for columns, years, months, days in (
        ([0], first // 10_000, first // 100 % 100, first % 100),
        ([0, 1, 2], first, second, third),
        ([0, 1, 2], third, second, first),
        ([0, 1, 2], third, first, second),
    ):
        years, months, days = years[rows], months[rows], days[rows]
        if len(columns) >= grid.cells.shape[1] or (has_header and len(columns) == 1):
            continue
        dates, counts = 10_000 * years + 100 * months + days, _numbers(grid, len(columns))[rows]
        is_valid = (years >= 1950) & (years <= 2100) & (months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)
        moves = (np.diff(dates) > 0) | ((np.diff(dates) == 0) & (np.diff(counts) >= 0))
        # Under names that say nothing, a short count beside two constants would pass for days of one month.
        if has_header and not np.ptp(months) and np.diff(dates).all():
            continue
        if np.count_nonzero(np.diff(years)) > len(rows) / 2:
            continue
        if is_valid.mean() > 0.9 and moves.mean() > 0.9 and (np.ptp(dates) or np.ptp(counts)):
            dated = _written(grid, rows, columns, _dates(years, months, days))
            dated = _written(dated, rows[:1] - 1, columns, ["date"]) if has_header else dated
            return replace(dated, has_unnamed_parts=True)
    return None


def _from_hours_alone(grid: Grid, first_rows: list[list[str]]) -> Grid | None:
    """With no date, an hour beside a minute or a count of days becomes a time of day."""
    for header, names in enumerate(first_rows):
        hour, minute, day = (
            next((at for at, name in enumerate(names) if re.fullmatch(pattern, name)), None)
            for pattern in (HOUR_NAME, MINUTE_NAME, _PARTS["day"])
        )
        if (
            hour is None
            or (minute is None and day is None)
            or any(re.fullmatch(_PARTS["month"], name) for name in names[:hour])
        ):
            continue
        hours = _numbers(grid, hour)[header + 1 :]
        minutes = np.zeros(len(hours)) if minute is None else _numbers(grid, minute)[header + 1 :]
        rows = np.flatnonzero((hours <= 24) & (minutes < 60))
        distances = np.diff(60 * hours[rows] + minutes[rows]) % 1440
        if len(rows) < max(2, 0.9 * len(hours)) or not _mostly((distances == distances[0]) & (distances > 0)):
            continue
        columns = [at for at in (hour, minute, day) if at is not None]
        timed = _written(grid, header + 1 + rows, columns, [f"{hours[at]:02.0f}:{minutes[at]:02.0f}" for at in rows])
        return _written(timed, np.array([header]), columns, ["time"])
    return None
