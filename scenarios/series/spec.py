"""What a scenario may say about a series that comes from a file."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, PositiveInt, field_validator

from ...base.record import Mistake, Record, suggest

Unit = Literal["kW", "W", "MW", "kWh", "Wh", "MWh", "per_kWh", "per_MWh", "cents_per_kWh"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Fill = Literal["linear", "previous", "zero"]

_SYNONYMS = {
    "decimal": {"comma": ",", "point": ".", "dot": "."},
    "date_order": {"day_first": "dmy", "month_first": "mdy", "year_first": "ymd"},
    "fill": {"interpolate": "linear", "0": "zero"},
    "unit": {unit.lower(): unit for unit in ("kW", "W", "kWh", "Wh", "per_kWh", "per_MWh", "cents_per_kWh")},
}


def parse_zone(name: str) -> tzinfo:
    """`Europe/Berlin`, `UTC` or a fixed offset such as `+10:00`."""
    if match := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])([01]?[0-9]):?([0-5][0-9])?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        by_city = [
            zone for zone in zones if name.replace(" ", "_").lower() in (zone.lower(), *zone.lower().split("/")[1:])
        ]
        fix = suggest(by_city[0] if by_city else name, zones)
        fix = fix if fix.startswith("did") else "write it like Europe/Berlin, UTC or '+10:00'"
        raise ValueError(f"{name} is no time zone; {fix}") from None


def refuse_bare_number(value: object) -> object:
    """pydantic would take 20120701 for seconds since 1970."""
    if isinstance(value, int | float) or (isinstance(value, str) and re.fullmatch(r"[-+]?[\d._]+", value.strip())):
        raise ValueError(f"{value} is no date and time; write it like 2012-07-01 00:00")
    return value


class SeriesFile(Record):
    """A series in a CSV, xlsx or Parquet file."""

    file: Annotated[str, Field(min_length=1, description="The path, counted from the scenario's folder.")]
    column: str | None = Field(None, description="May be left out if the file has only one.")
    columns: Literal["all"] | Annotated[tuple[str, ...], Field(min_length=1)] | None = Field(
        None, description="In a household's series: one household for each of these columns."
    )
    sum: Literal["all"] | Annotated[tuple[str, ...], Field(min_length=1)] | None = Field(
        None, description="Columns that add up to the series, such as a day and a night register."
    )
    unit: Unit | None = Field(None, description="Wins over the header. Energy is per interval.")
    scale: float = Field(1.0, description="Multiplies every value.")
    start: datetime | None = Field(None, description="The time in this file at which step 0 begins.")
    typical_year: bool | None = Field(None, description="Whether the file's first twelve months stand for any year.")
    timezone: str | None = Field(None, description="The file's clock, such as Europe/Berlin, UTC or '+10:00'.")
    stamp: Literal["start", "end"] | None = Field(None, description="Which end of its interval a time marks.")
    cumulative: bool | None = Field(None, description="Whether the values are readings of an energy counter.")
    fill: Fill | None = Field(None, description="How to fill holes. Without it they are errors.")
    missing: tuple[float, ...] | None = Field(None, description="The numbers that mean no value, such as [-9999].")
    duplicates: Literal["first", "last"] | None = Field(None, description="Which row of a repeated time to keep.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where the file leaves a doubt.")
    date_order: DateOrder | None = Field(None, description="Whether 01/02/2024 has the day or the month first.")
    block: PositiveInt | str | None = Field(None, description="Which table: its number from 1, or a sheet's name.")
    encoding: str | None = Field(None, description="A code page other than Windows-1252, such as cp1250.")

    @field_validator("decimal", "date_order", "fill", "unit", mode="before")
    @classmethod
    def _accept_synonyms(cls, value: Any, info: Any) -> Any:
        word = str(value).lower()
        return _SYNONYMS[info.field_name].get(word, word if word in ("dmy", "mdy", "ymd") else value)

    @field_validator("missing", mode="before", json_schema_input_type=float | tuple[float, ...] | None)
    @classmethod
    def _accept_one_number(cls, value: object) -> object:
        return value if value is None or isinstance(value, list | tuple) else [value]

    @field_validator("sum", mode="before")
    @classmethod
    def _check_sum(cls, value: object) -> object:
        if value in ([], ()) or (isinstance(value, str) and value != "all"):
            raise ValueError("is no list of columns; write it like [day, night], or all")
        return value

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, value: object) -> object:
        return refuse_bare_number(value)

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None and "1,\n".encode(name).decode(name) != "1,\n":
                raise LookupError(name)
        except (LookupError, ValueError):
            raise ValueError(f"{name} is no encoding; write it like cp1250, cp1251 or shift_jis") from None
        return name

    def mistakes(self) -> Iterator[Mistake]:
        given = [key for key in ("column", "columns", "sum") if getattr(self, key) is not None]
        if len(given) > 1:
            yield Mistake((given[1],), f"{given[0]} and {given[1]} exclude each other", "keep one")
        for key, names in (("columns", self.columns), ("sum", self.sum)):
            if isinstance(names, tuple) and len(set(names)) < len(names):
                twice = next(name for at, name in enumerate(names) if name in names[:at])
                yield Mistake((key,), f"{twice} is listed twice", "keep one")
        if self.cumulative and self.unit not in (None, "kWh", "Wh", "MWh"):
            yield Mistake(("unit",), "a counter counts energy", "use kWh, Wh or MWh, or remove cumulative")
