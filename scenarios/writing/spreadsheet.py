"""CSV that a spreadsheet opens without turning names into numbers, dates or formulas.

Text that a spreadsheet would reinterpret gets a leading apostrophe, the spreadsheets' own mark for text.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_NOT_TEXT = re.compile(
    rf"""[=+\-@'\s\#].*
    | [($€£]?[.,]?\d[\d\s.,:/%()$€£+-]*(?:e[+-]?\d+|[ap]m?)?
    | (?:\d+[\s/-]*)?{_MONTH}[\s/-]*\d[\d\s,/-]* | \d+[\s/-]*{_MONTH}
    | true | false | yes | no | nan | na | n/a | null | none | inf | infinity""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
# Spreadsheets in some languages split at semicolons and tabs.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


class TextSink(Protocol):
    """Anything that text can be written to."""

    def write(self, text: str, /) -> object: ...


@lru_cache(maxsize=65_536)
def _text_cell(text: str) -> str:
    if _NOT_TEXT.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cell(value: object) -> str:
    if value is None:
        return ""
    if type(value) is float:
        return repr(value) if value == value else ""
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | Integral):
        return str(value)
    if isinstance(value, Real):
        return _cell(float(value))
    if hasattr(value, "isoformat"):
        return str(value.isoformat())
    return _text_cell(str(value))


class CsvWriter:
    """Writes the header at once and then a row at a time. Open files with `encoding="utf-8", newline=""`.

    Pass numbers and times as such: a `str` is kept as text even where it looks like one.
    """

    def __init__(self, stream: TextSink, columns: Iterable[str]) -> None:
        self.columns = tuple(columns)
        self._stream = stream
        self.write_cells(self.columns)

    def write(self, row: Mapping[str, object]) -> None:
        """A column that `row` lacks stays empty, and a key that is no column is left out."""
        self.write_cells(map(row.get, self.columns))

    def write_cells(self, cells: Iterable[object]) -> None:
        self._stream.write((",".join(map(_cell, cells)) or '""') + "\n")


def read_table(path: Path | str | BinaryIO, text_columns: Iterable[str] = ()) -> pd.DataFrame:
    """Reads what `CsvWriter` wrote. An empty cell is `""` in `text_columns` and NaN elsewhere."""
    import pandas as pd

    texts = set(text_columns)
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(texts | {f"'{name}" for name in texts}, str),
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
        low_memory=False,
        encoding="utf-8-sig",
    ).rename(columns=lambda name: name.removeprefix("'"))
    for name in table.columns:
        if name in texts:
            table[name] = table[name].fillna("")
        if pd.api.types.infer_dtype(table[name]) == "string":
            table[name] = table[name].str.removeprefix("'")
    return table
