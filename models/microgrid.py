"""A microgrid as its own controller knows it: its devices, what it measures, and what it orders."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import NonNegativeFloat

from ..base.record import Array, Record
from .devices import Battery, Generator, Renewable

UNCAPPED_KW = 1e30
"""The set point of a renewable that may give all it can. Set points are finite."""


class Connection(Record):
    """The tie line. `price_per_kwh` is paid on imports and earned on exports; `fee_per_kwh` is paid on both."""

    limit_kw: NonNegativeFloat
    price_per_kwh: float = 0.0
    fee_per_kwh: NonNegativeFloat = 0.0

    def cost_per_hour(self, exchange_kw: float) -> float:
        return self.price_per_kwh * exchange_kw + self.fee_per_kwh * abs(exchange_kw)


class Site(Record):
    """A microgrid's devices. It holds no series, so it can go into a slice."""

    renewables: tuple[Renewable, ...] = ()
    generators: tuple[Generator, ...] = ()
    batteries: tuple[Battery, ...] = ()
    connection: Connection
    shed_cost_per_kwh: NonNegativeFloat | None = None


@dataclass(frozen=True)
class SiteState:
    """A microgrid's measurement: its present state, and its forecasts for the steps of the horizon."""

    load_kw: Array
    critical_kw: Array
    """Between 0 and the load."""
    available_kw: Array
    """A row for each renewable. One that is out seems to stay out."""
    stored_kwh: Array
    generator_on: Array
    """1 for each generator that ran in the last step, else 0."""
    connected: bool
    """Whether the microgrid's own tie line is closed."""
    renewable_up: tuple[bool, ...] = ()
    """Whether each renewable works."""

    @classmethod
    def read(cls, values: Mapping[str, Any]) -> Self:
        """Ignores the keys that a scheme adds to the measurement."""
        return cls(**{name: values[name] for name in cls.__dataclass_fields__ if name in values})

    @property
    def horizon(self) -> int:
        return len(self.load_kw)


@dataclass(frozen=True)
class Schedule:
    """What a microgrid plans to do: a row for each device, a column for each step."""

    renewable_kw: Array
    generator_kw: Array
    generator_on: Array
    battery_kw: Array
    """Charging is positive."""
    shed_kw: Array
    exchange_kw: Array
    """An import is positive."""

    def set_points(self, column: int = 0, available_kw: Array | None = None) -> dict[str, Any]:
        """The values of an `Apply`.

        Given the forecast behind the plan, a renewable that the plan does not curtail may give more than expected.
        """
        values = {name: getattr(self, name)[..., column] for name in self.__dataclass_fields__}
        if available_kw is not None:
            whole = values["renewable_kw"] >= available_kw[:, column] * (1 - 1e-6)
            values["renewable_kw"] = np.where(whole, UNCAPPED_KW, values["renewable_kw"])
        return {**values, "shed_kw": float(values["shed_kw"]), "exchange_kw": float(values["exchange_kw"])}
