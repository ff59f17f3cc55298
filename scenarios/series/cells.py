"""From a CSV, xlsx or Parquet file to a grid of cells.

A grid holds each distinct word once and a number for each cell. Meter data repeats itself, so a year of 300 homes
takes little memory, and every word is interpreted once.
"""

import csv
import io
import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from itertools import chain, count, islice
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .. import limits
from ..reading.encoding import UnreadableError, detect_encoding, read_bytes
from .numbers import read_number
from .timestamps import CLOCK, DATE, bare_range, read_numeric_times
from .typed_files import parquet_rows, too_many, workbook_sheets

Codes: TypeAlias = NDArray[np.int32]
Rows: TypeAlias = NDArray[np.intp]

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_LONGEST_LINE = 100 * limits.COLUMNS
_LONGEST_WORD = 1000
_NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)|n/?a|n/e|null|none|unknown|unavailable|[-–—?]+|#\S+[!?A]", re.I)


class Kind(IntEnum):
    """What a cell's text looks like."""

    BLANK = 0
    NUMBER = 1
    NO_VALUE = 2
    DATE = 3
    CLOCK = 4
    TEXT = 5


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's cells, with each distinct text classified once."""

    cells: Codes
    """A row for each line that is not empty. 0 is an empty cell."""
    lines: Codes
    words: list[str]
    kinds: NDArray[np.uint8]
    with_point: Array
    """Each word's value if the decimal mark is a point."""
    with_comma: Array
    form: str
    delimiter: str = ""
    sheet: str = ""
    guessed_encoding: bool = False
    yearless: bool = False
    """Whether the year in its dates was made up, because the file has none."""
    has_unnamed_parts: bool = False
    """Whether its dates were joined from columns that were known by their values, so that an hour may follow."""
    assumptions: tuple[str, ...] = ()

    def texts(self, codes: Codes) -> list[str]:
        return [self.words[code] for code in codes.tolist()]

    def with_words(self, words: list[str]) -> tuple["Grid", list[int]]:
        """A grid that knows these words too, and their codes."""
        codes = dict(zip(dict.fromkeys(words), count(len(self.words)), strict=False))
        kinds, point, comma = _meanings(list(codes))
        grid = replace(
            self,
            words=[*self.words, *codes],
            kinds=np.append(self.kinds, kinds),
            with_point=np.append(self.with_point, point),
            with_comma=np.append(self.with_comma, comma),
        )
        return grid, [codes[word] for word in words]


def read_grids(path: Path, encoding: str | None, decimal: str | None = None) -> list[Grid]:
    """One a sheet for a workbook, and one for any other file."""
    raw = read_bytes(path, limits.FILE_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        with _damage("this is an archive or a damaged workbook", "unpack it, or save it as xlsx or CSV"):
            return [_build(rows, f"xlsx, sheet {name}", sheet=name) for name, rows in workbook_sheets(raw)]
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:4096]):
        with _damage("this Parquet file is damaged or cut short", "write it again, or save it as CSV"):
            return [_build(parquet_rows(raw), "Parquet")]
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise UnreadableError("this is an old or encrypted Excel workbook", "save it as xlsx or CSV")
    if max(raw.count(b"\n"), raw.count(b"\r")) > limits.ROWS:
        raise too_many(limits.ROWS, "rows")
    found = detect_encoding(raw, encoding)
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding=found.codec, newline=None)
    head = stream.read(200_000).lstrip("\ufeff")
    stream.seek(0)
    delimiter, assumptions = _find_delimiter(head, decimal)
    rows = _split(stream, delimiter)
    form = f"{found.name}{' (assumed)' if found.guessed else ''}, separated by {_DELIMITERS[delimiter]}"
    return [replace(_build(rows, form, delimiter), guessed_encoding=found.guessed, assumptions=assumptions)]


@contextmanager
def _damage(message: str, fix: str) -> Iterator[None]:
    """openpyxl and pyarrow let the errors of their zip, XML and Thrift readers through as they are."""
    try:
        yield
    except (UnreadableError, MemoryError):
        raise
    except Exception:
        raise UnreadableError(message, fix) from None


def _split(stream: io.TextIOWrapper, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it begins."""
    lines = iter(partial(stream.readline, _LONGEST_LINE), "")
    number = 0
    for line in lines:
        number += 1
        if len(line) == _LONGEST_LINE:
            raise too_many(_LONGEST_LINE, "characters in a line", number)
        if '"' not in line:
            yield number, line.removesuffix("\n").split(delimiter)
            continue
        reader = csv.reader(chain([line.lstrip("\ufeff")], lines), delimiter=delimiter, skipinitialspace=True)
        try:
            row = next(reader)
            # A quote that is never closed would swallow the following rows without a word.
            if reader.line_num > 1 and any(delimiter in cell and re.search(r"\n\W*\d", cell) for cell in row):
                raise csv.Error
        except csv.Error:
            raise UnreadableError("a cell runs on and on", "close the quote that opens in this line", number) from None
        yield number, row
        number += reader.line_num - 1


def _find_delimiter(head: str, decimal: str | None) -> tuple[str, tuple[str, ...]]:
    """The one that gives the most cells that are times or numbers, and what was assumed in choosing it."""
    if stated := re.match(r'"?sep=([\t;|,])', head, re.IGNORECASE):
        return stated[1], ()
    lines = [line[:2000] for line in islice(filter(str.strip, head.split("\n")), 150)]

    def score(delimiter: str) -> int:
        rows = (
            next(csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True)) for line in lines
        )
        words = [_clean(cell) for row in rows if len(row) > 1 for cell in row[:12]]
        good = (word for word in words if not re.search(r"[\t;|]", word))
        return sum(_classify(word)[0] in (Kind.NUMBER, Kind.DATE, Kind.CLOCK) for word in good)

    scores = {delimiter: score(delimiter) if delimiter in head else 0 for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    others = [line for line in lines if np.isnan(read_number(_clean(line))[1])]
    if best == "," and len(others) < len(lines) and not any("," in line for line in others):
        # One column with decimal commas has no comma in its header. Two columns of whole numbers may have no header.
        pairs = [match.groups() for line in lines if (match := re.fullmatch(r"(-?\d{1,19}),(-?\d+)", line.strip()))]
        if len(pairs) == len(lines) - len(others) and decimal != ",":
            return _one_or_two(pairs, bool(others), decimal)
        return ";", ()
    return best if scores[best] else ",", ()


def _one_or_two(pairs: Sequence[Sequence[str]], has_header: bool, decimal: str | None) -> tuple[str, tuple[str, ...]]:
    """The delimiter of rows such as `410,385`. Dates and even counts before the comma are a column of their own."""
    firsts = np.array([float(first) for first, _ in pairs])
    steps = np.diff(firsts)
    if read_numeric_times(firsts, spreadsheet_days=False) and ((steps >= 0).all() or (steps <= 0).all()):
        return ",", ()
    may_be_thousands = all(len(first.lstrip("-")) <= 3 == len(second) for first, second in pairs)
    if has_header or decimal:
        return ";" if has_header or may_be_thousands else ",", ()
    rows = f"rows such as {','.join(pairs[0])} were assumed to hold"
    is_even = len(steps) > 2 and steps[0] > 0 and (steps == steps[0]).mean() > 0.9
    # 0,5 and 1,5 and 2,5 are a ramp.
    is_even = is_even and len({second for _, second in pairs}) > 1
    if is_even and (firsts[0] in (0, steps[0]) or (steps[0] == 1 and 30_000 < firsts[0] < 70_000)):
        return ",", (f"{rows} a count and a value. Add a header if they do, or decimal: ',' if they hold one number.",)
    return ";", (f"{rows} one number. Add decimal: ',' if they do, or a header that names two columns if not.",)


def _clean(cell: str) -> str:
    word = cell.strip()[:_LONGEST_WORD].strip("\ufeff\u200b\x1a\0")
    if word.startswith(("'", '="')):
        return word.strip("'") if word[0] == "'" else word[1:].strip('"')
    return word


def _classify(word: str) -> tuple[int, float, float]:
    if not word:
        return Kind.BLANK, np.nan, np.nan
    if len(word) > 5 and word[1] != "." and DATE.match(word):
        return Kind.DATE, np.nan, np.nan
    point, comma = read_number(word)
    if point == point or comma == comma:
        return Kind.NUMBER, point, comma
    if DATE.match(word):
        return Kind.DATE, np.nan, np.nan
    if CLOCK.match(word) or bare_range(word):
        return Kind.CLOCK, np.nan, np.nan
    return Kind.NO_VALUE if _NO_VALUE.fullmatch(word) else Kind.TEXT, np.nan, np.nan


def _meanings(words: list[str]) -> tuple[NDArray[np.uint8], Array, Array]:
    meanings = np.fromiter(map(_classify, words), np.dtype("u1,f8,f8"), len(words))
    return meanings["f0"].copy(), meanings["f1"].copy(), meanings["f2"].copy()


def _build(rows: Iterable[tuple[int, Sequence[str]]], form: str, delimiter: str = "", sheet: str = "") -> Grid:
    # Codes are kept as their bytes, so that a row is looked up and stored without a loop in Python.
    code_of: dict[str, bytes] = defaultdict(map(struct.Struct("i").pack, count(1)).__next__, {"": bytes(4)})
    flat, widths, lines = bytearray(), array("i"), array("i")
    width = 0
    for line, row in rows:
        if not any(row):
            continue
        if len(row) > width and (width := len(row)) > limits.COLUMNS:
            raise too_many(limits.COLUMNS, "columns", line)
        if width * len(lines) > limits.CELLS:
            raise too_many(limits.CELLS, "cells", line)
        flat += b"".join(itemgetter(*row)(code_of)) if len(row) > 1 else code_of[row[0]]
        widths.append(len(row))
        lines.append(line)
    words = [_clean(cell) for cell in code_of]
    del code_of
    kinds, point, comma = _meanings(words)
    cells: Codes = np.frombuffer(flat, np.int32)
    if len(set(words)) < len(words):
        # Cells that differ only in their padding are one word.
        first: dict[str, int] = {}
        cells = np.array([first.setdefault(word, code) for code, word in enumerate(words)], np.int32)[cells]
    if len(cells) != width * len(lines):
        padded = np.zeros((len(lines), width), np.int32)
        padded[np.arange(width) < np.array(widths)[:, None]] = cells
        cells = padded
    cells = cells.reshape(len(lines), width)
    numbers = np.array(lines, np.int32)
    if not (filled := cells.any(axis=1)).all():
        cells, numbers = cells[filled], numbers[filled]
    return Grid(cells, numbers, words, kinds, point, comma, form, delimiter, sheet)
