"""What is connected where on a feeder, and the circumstances in which it is operated."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ...base.record import Array, Record
from .network import Feeder

Objective: TypeAlias = Literal["import", "export", "losses", "renewable", "non_renewable", "cost", "profit"]
Kind: TypeAlias = Literal["flexible_load", "generator", "renewable", "battery"]

MAXIMISED = ("export", "renewable", "profit")
DRAWS = {"flexible_load": 1.0, "generator": -1.0, "renewable": -1.0, "battery": 1.0}
"""Power drawn from the feeder for each kW of a device's operating point. A battery's is positive while it charges."""


class Terminal(Record):
    """The bus and the power factor of a load."""

    name: str
    bus: str
    tan_phi: float


class DeviceTerminal(Terminal):
    """The bus, power factor, kind and fuel cost of a controllable device."""

    kind: Kind
    cost_per_kwh: float = 0.0


class GridFormer(Record):
    """The generator that is an island's slack, by its place among the devices."""

    index: int
    min_kw: float
    max_kw: float


class FeederModel(Record):
    """The static data that it takes to run the feeder's power flow and to value the result."""

    feeder: Feeder
    loads: tuple[Terminal, ...]
    devices: tuple[DeviceTerminal, ...]
    former: GridFormer | None
    objective: Objective
    planned_island: bool

    def members(self, kind: Kind) -> list[int]:
        return [index for index, device in enumerate(self.devices) if device.kind == kind]


@dataclass(frozen=True)
class Conditions:
    """The mode, topology, loads and prices under which the feeder runs."""

    island: bool
    open_lines: frozenset[str]
    load_kw: Array
    """Of each ordinary load; 0 where it is shed."""
    prices: tuple[float, ...]
    """Import, export and retail, per kWh."""

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for equal conditions."""
        return self.island, self.open_lines, self.load_kw.tobytes(), self.prices
