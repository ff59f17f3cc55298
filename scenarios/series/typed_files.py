"""Files whose cells have types, xlsx and Parquet, as rows of words that leave no doubt."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any, TypeAlias

from .. import limits
from ..reading.encoding import UnreadableError
from .numbers import read_number

NumberedRows: TypeAlias = Iterator[tuple[int, Sequence[str]]]
_CELLS_IN_A_BATCH = 2_000_000


def too_many(limit: int, things: str, line: int | None = None) -> UnreadableError:
    return UnreadableError(
        f"the file has more than the limit of {limit:,} {things}", "cut it to what the run needs", line
    )


def workbook_sheets(raw: bytes) -> Iterator[tuple[str, NumberedRows]]:
    """Each sheet's name and rows."""
    import openpyxl

    if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > limits.WORKBOOK_BYTES:
        raise too_many(limits.WORKBOOK_BYTES, "bytes when unpacked")
    with warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
            # Many programs state a wrong size, which would cut the sheet short.
            sheet.reset_dimensions()
            rows = enumerate(islice(sheet.iter_rows(values_only=True), limits.ROWS), 1)
            yield sheet.title, ((line, [_spell(value) for value in row]) for line, row in rows)


def parquet_rows(raw: bytes) -> NumberedRows:
    """The names as line 1, then the rows. Lists, structs and a pandas index of row numbers are left out."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UnreadableError(
            "this is a Parquet file, and reading one needs pyarrow", "pip install pyarrow, or save the file as CSV"
        ) from None
    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
    if file.metadata.num_rows > limits.ROWS:
        raise too_many(limits.ROWS, "rows")
    from_pandas = (file.schema_arrow.pandas_metadata or {}).get("columns", ())
    if any(str(column.get("numpy_type")).startswith("period[") for column in from_pandas):
        raise UnreadableError("its times are pandas periods", "call to_timestamp() before to_parquet()")
    kept = {
        at: "" if field.name.startswith("__index_level_") else field.name
        for at, field in enumerate(file.schema_arrow)
        if not pyarrow.types.is_nested(field.type)
        and not (field.name.startswith("__index_level_") and pyarrow.types.is_integer(field.type))
    }
    # Names that are all numbers would be taken for the first row of values.
    is_counted = all(read_number(name)[0] >= 0 for name in kept.values())
    yield 1, ["step"] * is_counted + list(kept.values())
    line = 1
    for batch in file.iter_batches(_CELLS_IN_A_BATCH // max(len(kept), 1) + 1, use_threads=False):
        for row in zip(*(_spell_column(batch.column(at)) for at in kept), strict=True):
            line += 1
            yield line, (str(line - 2), *row) if is_counted else row


def _spell_column(column: Any) -> list[str]:
    """Each distinct value is spelt once."""
    import pyarrow

    if pyarrow.types.is_null(column.type):
        return [""] * len(column)
    encoded = (column.cast("float32") if pyarrow.types.is_float16(column.type) else column).dictionary_encode()
    distinct = encoded.dictionary
    if pyarrow.types.is_float32(distinct.type):
        # By way of text, 0.3 stays 0.3 rather than 0.30000001192.
        distinct = distinct.cast("string").cast("float64")
    words = [*map(_spell, distinct.to_pylist()), ""]
    return [words[at] for at in encoded.indices.cast("int64").fill_null(-1).to_pylist()]


def _spell(value: object) -> str:
    if isinstance(value, float | Decimal):
        text = repr(float(value)).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, datetime) and value.tzinfo:
        return value.isoformat(" ", "milliseconds")
    if isinstance(value, datetime) and value.year < 1901:
        # Spreadsheets store 24:00 as their first day.
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, and come back a little early or late.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)
