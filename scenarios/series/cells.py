"""From a CSV or xlsx file to a grid of cells.

A grid holds each distinct word once and a number for each cell. Meter data repeats itself, so a year of 300 homes
takes little memory, and every word is interpreted once.
"""

import csv
import io
import re
import struct
import warnings
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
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
from .timestamps import CLOCK, DATE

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

    def texts(self, codes: Codes) -> list[str]:
        return [self.words[code] for code in codes.tolist()]


def read_grids(path: Path, encoding: str | None) -> list[Grid]:
    """One for a text file, and one a sheet for a workbook."""
    raw = read_bytes(path, limits.FILE_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        return _read_workbook(raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise UnreadableError("this is an old or encrypted Excel workbook", "save it as xlsx or CSV")
    if max(raw.count(b"\n"), raw.count(b"\r")) > limits.ROWS:
        raise _too_many(limits.ROWS, "rows")
    found = detect_encoding(raw, encoding)
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding=found.codec, newline=None)
    head = stream.read(200_000).lstrip("\ufeff")
    stream.seek(0)
    delimiter = _find_delimiter(head)
    rows = _split(stream, delimiter)
    form = f"{found.name}{' (assumed)' if found.guessed else ''}, separated by {_DELIMITERS[delimiter]}"
    return [_build(rows, form, delimiter, guessed_encoding=found.guessed)]


def _too_many(limit: int, things: str, line: int | None = None) -> UnreadableError:
    return UnreadableError(
        f"the file has more than the limit of {limit:,} {things}", "cut it to what the run needs", line
    )


def _split(stream: io.TextIOWrapper, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it begins."""
    lines = iter(partial(stream.readline, _LONGEST_LINE), "")
    number = 0
    for line in lines:
        number += 1
        if len(line) == _LONGEST_LINE:
            raise _too_many(_LONGEST_LINE, "characters in a line", number)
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


def _find_delimiter(head: str) -> str:
    """The one that gives the most cells that are times or numbers."""
    if stated := re.match(r'"?sep=([\t;|,])', head, re.IGNORECASE):
        return stated[1]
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
        # One column with decimal commas: its header has no comma.
        return ";"
    return best if scores[best] else ","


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
    return (
        Kind.CLOCK if CLOCK.match(word) else Kind.NO_VALUE if _NO_VALUE.fullmatch(word) else Kind.TEXT,
        np.nan,
        np.nan,
    )


def _build(
    rows: Iterable[tuple[int, Sequence[str]]],
    form: str,
    delimiter: str = "",
    sheet: str = "",
    guessed_encoding: bool = False,
) -> Grid:
    # Codes are kept as their bytes, so that a row is looked up and stored without a loop in Python.
    code_of: dict[str, bytes] = defaultdict(map(struct.Struct("i").pack, count(1)).__next__, {"": bytes(4)})
    flat, widths, lines = bytearray(), array("i"), array("i")
    width = 0
    for line, row in rows:
        if not any(row):
            continue
        if len(row) > width and (width := len(row)) > limits.COLUMNS:
            raise _too_many(limits.COLUMNS, "columns", line)
        if width * len(lines) > limits.CELLS:
            raise _too_many(limits.CELLS, "cells", line)
        flat += b"".join(itemgetter(*row)(code_of)) if len(row) > 1 else code_of[row[0]]
        widths.append(len(row))
        lines.append(line)
    words = [_clean(cell) for cell in code_of]
    del code_of
    meanings = np.fromiter(map(_classify, words), np.dtype("u1,f8,f8"), len(words))
    kinds = meanings["f0"].copy()
    cells: Codes = np.frombuffer(flat, np.int32)
    if np.count_nonzero(kinds == Kind.BLANK) > 1:
        cells[(kinds == Kind.BLANK)[cells]] = 0
    if len(cells) != width * len(lines):
        padded = np.zeros((len(lines), width), np.int32)
        padded[np.arange(width) < np.array(widths)[:, None]] = cells
        cells = padded
    cells = cells.reshape(len(lines), width)
    numbers = np.array(lines, np.int32)
    if not (filled := cells.any(axis=1)).all():
        cells, numbers = cells[filled], numbers[filled]
    point, comma = meanings["f1"].copy(), meanings["f2"].copy()
    return Grid(cells, numbers, words, kinds, point, comma, form, delimiter, sheet, guessed_encoding)


def _read_workbook(raw: bytes) -> list[Grid]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > limits.WORKBOOK_BYTES:
            raise _too_many(limits.WORKBOOK_BYTES, "bytes when unpacked")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            grids = []
            for sheet in book.worksheets:
                # Many programs state a wrong size, which would cut the sheet short.
                sheet.reset_dimensions()
                rows = enumerate(islice(sheet.iter_rows(values_only=True), limits.ROWS), 1)
                spelt = ((line, [_spell(value) for value in row]) for line, row in rows)
                grids.append(_build(spelt, f"xlsx, sheet {sheet.title}", sheet=sheet.title))
            return grids
    except UnreadableError:
        raise
    except Exception:  # openpyxl lets the errors of its zip and XML readers through as they are.
        raise UnreadableError(
            "this is an archive or a damaged workbook", "unpack it, or save it as xlsx or CSV"
        ) from None


def _spell(value: object) -> str:
    """A typed cell, in words that leave no doubt."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, datetime) and value.year < 1901:
        # Spreadsheets store 24:00 as their first day.
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, and come back a little early or late.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)
