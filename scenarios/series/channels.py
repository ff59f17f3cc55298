"""What every layout comes down to: named series, each a run of cells with their times."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array, suggest
from ...base.text import some_of
from .. import limits
from ..reading.encoding import UnreadableError, first_garbled
from .cells import Codes, Grid, Rows
from .notes import Notes
from .sentinels import SENTINELS
from .timestamps import Stamps

_TOTAL = re.compile(r"(?:totale?|totaal|sum|summe|gesamt)(?:[ _]*(?:[(\[].*|[km]?wh?))?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Strand:
    """Cells in the file's order: those of `columns` in each of `rows`."""

    cells: Codes
    lines: Codes
    rows: Rows | slice
    columns: slice
    stamps: Stamps | None
    """None where there is a row for each step."""
    label: str = ""
    time_column: int | None = None

    def codes(self) -> Codes:
        return self.cells[self.rows, self.columns].ravel()

    def row(self, position: int) -> int:
        row = position // (self.columns.stop - self.columns.start)
        return row if isinstance(self.rows, slice) else int(self.rows[row])

    def line(self, position: int) -> int:
        return int(self.lines[self.row(position)])


@dataclass(frozen=True, eq=False)
class Channel:
    """One named series of a table."""

    name: str
    header: str
    """The text that may state its unit."""
    strands: tuple[Strand, ...]
    """They add up."""
    offered: bool = True
    """Whether `columns: all` includes it."""
    numeric: bool = True
    """Whether it counts when `column` is left out."""
    as_generation: "Channel | None" = None
    """What the name means where a scenario asks for generation."""
    hints: tuple[str, ...] = ()
    """Other texts that may state its unit: the rows above its header, and columns that describe its rows."""
    aliases: tuple[str, ...] = ()
    """What the other rows of the header call it."""
    summands: tuple["Channel", ...] = ()
    """The channels that the scenario's `sum` names."""


@dataclass(eq=False)
class Sheet:
    """A table whose layout is understood."""

    grid: Grid
    layout: str
    channels: list[Channel]
    values: Codes
    """The cells from which the decimal mark is learnt."""
    notes: Notes = field(default_factory=Notes)
    skipped: list[int] = field(default_factory=list)
    needs_unit: bool = False
    has_generation: bool = False
    counts_steps: bool = False
    """Whether a column numbers the rows as steps, as in the series that a run's folder keeps."""
    unread: UnreadableError | None = None
    """Why one of several tables side by side has no channels. That is no obstacle to naming those of the others."""
    _numbers: dict[str | None, Array] = field(default_factory=dict)

    @cached_property
    def _used(self) -> NDArray[np.bool_]:
        used = np.zeros(len(self.grid.words), bool)
        used[self.values] = True
        return used

    @cached_property
    def may_have_sentinels(self) -> bool:
        numbers = np.append(self.grid.with_point[self._used], self.grid.with_comma[self._used])
        return bool(np.isin(numbers, SENTINELS).any())

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, if the values agree on one."""
        point, comma = self.grid.with_point[self._used], self.grid.with_comma[self._used]
        only_point, only_comma = (np.isfinite(a) & np.isnan(b) for a, b in ((point, comma), (comma, point)))
        if only_point.any() or only_comma.any():
            return None if only_point.any() and only_comma.any() else "." if only_point.any() else ","
        # Only words such as 1.234 are left. Whole numbers such as 987 beside them hint at thousands.
        points, commas = np.abs(point) < np.abs(comma), np.abs(point) > np.abs(comma)
        hundreds = ((point == comma) & (np.abs(point) >= 100) & (point > -999)).any()
        if not commas.any() and (self.grid.delimiter == "," or not points.any()):
            return "."
        if hundreds or (points.any() and commas.any()):
            return None
        return {(";", True): ",", ("\t", False): ".", ("|", False): "."}.get((self.grid.delimiter, bool(commas.any())))

    def numbers(self, stated: str | None) -> Array:
        """Each word's value, NaN where it has none or is in doubt."""
        mark = stated or self.decimal
        if stated not in self._numbers:
            point, comma = self.grid.with_point, self.grid.with_comma
            either = np.where(np.isnan(point), comma, np.where(np.isnan(comma) | (point == comma), point, np.nan))
            # A workbook's typed numbers are spelt with a point, whatever its text cells have.
            fallback = np.nan if self.grid.delimiter else either
            values = either if mark is None else point if mark == "." else np.where(np.isnan(comma), fallback, comma)
            if stated is None and not (np.abs(either[self._used]) >= 100).any():
                # Among small numbers, a lone 1,250 is likelier a slip of the decimal mark than a thousand.
                values = np.where(np.abs(values) > np.fmin(np.abs(point), np.abs(comma)), np.nan, values)
            self._numbers[stated] = np.where(np.abs(values) <= limits.MAGNITUDE, values, np.nan)
        return self._numbers[stated]

    @cached_property
    def _by_name(self) -> dict[str, Channel]:
        return {channel.name: channel for channel in self.channels}

    @cached_property
    def _by_loose_name(self) -> dict[str, list[Channel]]:
        found: dict[str, list[Channel]] = {}
        for channel in self.channels:
            bare = re.sub(r"\s*[(\[（].*", "", channel.name)
            for key in dict.fromkeys(map(_loose, (channel.name, bare, channel.header))):
                found.setdefault(key, []).append(channel)
        by_alias: dict[str, list[Channel]] = {}
        for channel in self.channels:
            bare_aliases = (re.sub(r"\s*[(\[（].*", "", alias) for alias in channel.aliases)
            for key in dict.fromkeys(map(_loose, filter(None, (*channel.aliases, *bare_aliases)))):
                by_alias.setdefault(key, []).append(channel)
        return by_alias | found

    def has(self, name: str) -> bool:
        return name in self._by_name or _loose(name) in self._by_loose_name

    def named(self, name: str, option: str) -> Channel:
        """The channel of this name, in any case and padding, with or without its unit."""
        if name in self._by_name:
            return self._by_name[name]
        alike = self._by_loose_name.get(_loose(name), [])
        if len(alike) == 1:
            return alike[0]
        if self.unread and not alike:
            raise self.unread
        names = [channel.name for channel in alike or self.channels]
        fix = f"choose from {listing(names)}" if alike else suggest(name, names)
        if self.grid.guessed_encoding and not name.isascii():
            fix += " The file is not UTF-8: if its names look wrong, add encoding, such as cp1250"
        raise UnreadableError(f"the file has {'more than one' if alike else 'no'} column {name!r}", fix, option=option)

    def only(self) -> Channel:
        if self.unread:
            raise self.unread
        offered = [channel for channel in self.channels if channel.offered]
        candidates = [channel for channel in offered if channel.numeric] or offered or self.channels
        if not candidates:
            raise UnreadableError("the file has times but no values", "separate columns by commas, semicolons or tabs")
        if len(candidates) > 1:
            names = listing(channel.name for channel in candidates)
            raise UnreadableError(
                f"the file has {len(candidates)} series", f"add column: one of {names}", option="file"
            )
        return candidates[0]

    def summed(self, names: Sequence[str] | Literal["all"]) -> Channel:
        parts = self.every("sum") if names == "all" else [self.named(name, "sum") for name in names]
        strands = [replace(strand, label=strand.label or part.name) for part in parts for strand in part.strands]
        if len({strand for part in parts for strand in part.strands}) < len(strands):
            raise UnreadableError("two of the names mean the same column", "keep one", option="sum")
        name = " + ".join(part.name for part in parts) if len(parts) <= 4 else f"the sum of {len(parts):,} columns"
        generation = [part.as_generation for part in parts if part.as_generation]
        pv = Channel(name, parts[0].header, tuple(strand for part in generation for strand in part.strands))
        return Channel(
            name, parts[0].header, tuple(strands), as_generation=pv if generation else None, summands=tuple(parts)
        )

    def every(self, option: str = "columns") -> list[Channel]:
        if self.unread:
            raise self.unread
        offered = [channel for channel in self.channels if channel.offered] or [self.only()]
        if len(offered) > 2 and (total := next((one for one in offered if _TOTAL.fullmatch(one.name)), None)):
            message = f"the column {total.name!r} looks like a sum, which would count every site twice"
            raise UnreadableError(message, "list the columns that are sites, or remove this one", option=option)
        for channel in offered if self.grid.guessed_encoding else ():
            if first_garbled(channel.name) is not None:
                message = f"the file is not UTF-8, and the name {channel.name!r} does not look like Windows-1252"
                raise UnreadableError(message, "add encoding, such as cp1250 or cp1251", option=option)
        return offered


def _loose(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def listing(names: Iterable[str]) -> str:
    return some_of(map(repr, names), 20)


def distinct(names: list[str]) -> list[str]:
    """Numbers the names that occur twice, so that neither is taken for the other."""
    total = Counter(names)
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} #{seen[name]}" if total[name] > 1 else name)
    return numbered
