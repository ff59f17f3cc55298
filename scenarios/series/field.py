"""The type of a scenario field that changes from step to step."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, Field, GetCoreSchemaHandler, GetJsonSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema

from ...base.record import Array, KeyPath
from .. import limits
from .indexed import TIMES, Indexed
from .spec import SeriesFile

Quantity: TypeAlias = Literal["power", "price"]
_Value = Annotated[float, Field(allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE)]


@dataclass(frozen=True)
class AssumedUnit:
    """The unit that was taken for lack of one, and by what factor each other likely unit would change the values."""

    name: str
    others: tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Origin:
    """Where a series came from and how its file was understood, in words."""

    file: str
    column: str
    facts: tuple[tuple[str, str], ...]
    filled: int = 0
    holes_elsewhere: int = 0
    """Those outside the period that the run uses."""
    assumed_unit: AssumedUnit | None = None
    assumptions: tuple[str, ...] = ()


class Series:
    """A number, a list with one value a step, or a column of a file. Loading the scenario fills in `values`."""

    values: Array
    """One value for each of the scenario's `length` steps, in kW or per kWh. Read-only. With `columns`, their sum."""
    columns: dict[str, Series] | None = None
    """A plain series for each column, by its name, where the entry stands for many sites."""
    origin: Origin | None = None

    def __init__(self, raw: float | Array | Indexed | SeriesFile, quantity: Quantity) -> None:
        self.raw = raw
        self.quantity = quantity

    def hold(self, values: Array) -> None:
        values.flags.writeable = False
        self.values = values

    def plain(self) -> Any:
        """The series as a scenario could state it, without any file once it is read."""
        if isinstance(self.raw, float):
            return self.raw
        if hasattr(self, "values") and self.columns is None:
            return self.values.tolist()
        if isinstance(self.raw, Indexed):
            return self.raw.plain
        return self.raw.model_dump(exclude_unset=True) if isinstance(self.raw, SeriesFile) else self.raw.tolist()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and self.quantity == other.quantity and self.plain() == other.plain()

    def __hash__(self) -> int:
        return hash((self.quantity, repr(self.plain())))

    def __repr__(self) -> str:
        return f"Series({self.raw!r})"


@cache
def _validators() -> tuple[Callable[[object], float], Callable[[object], list[float]]]:
    return TypeAdapter(_Value).validate_python, TypeAdapter(list[_Value]).validate_python


class _Holds:
    """Tells pydantic that a field holds a series of one quantity."""

    def __init__(self, quantity: Quantity) -> None:
        self.quantity = quantity

    def _validate(self, raw: Any, info: core_schema.ValidationInfo) -> Series:
        if isinstance(raw, Series):
            return raw
        number, numbers = _validators()
        if isinstance(raw, dict) and TIMES in raw:
            series = Series(Indexed.read(raw, np.array(numbers(raw["values"]), dtype=np.float64)), self.quantity)
        elif isinstance(raw, dict):
            series = Series(SeriesFile.model_validate(raw, context=info.context), self.quantity)
        elif isinstance(raw, list | tuple | np.ndarray):
            series = Series(np.array(numbers(list(raw)), dtype=np.float64), self.quantity)
        elif isinstance(raw, str) and raw.lower().endswith((".csv", ".xlsx", ".txt", ".tsv", ".parquet")):
            raise ValueError(f"a file's name needs its key; write {{file: {raw}}}")
        elif raw is None or isinstance(raw, bool):
            raise ValueError("is no series; write a number, a list of numbers or {file: PATH, column: NAME}")
        else:
            return Series(number(raw), self.quantity)
        if collect := getattr(info.context, "found", None):
            # The loader wants the files read even if the scenario around them is wrong.
            collect(raw, series)
        return series

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            self._validate, serialization=core_schema.plain_serializer_function_ser_schema(_dump, info_arg=True)
        )

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        numbers = {"type": "array", "items": {"type": "number"}}
        in_file = handler(TypeAdapter(SeriesFile).core_schema)
        return {"anyOf": [{"type": "number"}, numbers, in_file]}


def _dump(series: Series, info: core_schema.SerializationInfo) -> Any:
    """A dump's context may be a function that says what to write for each series."""
    if not isinstance(series, Series):
        return series
    return info.context(series) if callable(info.context) else series.plain()


PowerSeries = Annotated[Series, _Holds("power")]
"""In kW. Give a default as `Field(0, validate_default=True)`."""
PriceSeries = Annotated[Series, _Holds("price")]
"""Per kWh."""


def parts(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, BaseModel | Series]]:
    """Every record and series in `value`, with the path that a scenario file has for it."""
    if isinstance(value, Series):
        yield path, value
        return
    inner: Any
    if isinstance(value, BaseModel):
        yield path, value
        inner = [(key, value.__dict__.get(name)) for name, key in _keys(type(value))]
    else:
        inner = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in inner:
        if item is not None and type(item) is not float and isinstance(item, (Series, tuple, list, dict, BaseModel)):
            yield from parts(item, (*path, key))


@cache
def _keys(model: type[BaseModel]) -> list[tuple[str, str]]:
    return [(name, field.alias or name) for name, field in model.model_fields.items()]


def series_in(record: BaseModel) -> list[tuple[KeyPath, Series]]:
    return [(path, part) for path, part in parts(record) if isinstance(part, Series)]
