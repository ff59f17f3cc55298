"""The scenario of the cooperative scheme: a feeder, its loads and its four kinds of device."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt, ValidationInfo, model_validator

from ...base.record import KeyPath, Mistake, Record, suggest
from ...models.cooperative.model import Kind, Objective
from ...models.cooperative.network import Feeder
from ...models.devices import Battery, Generator, Renewable
from ...protocol.cooperative import CONTROLLER_NAMES, Invocation
from ..base import Name, Scenario, Tuning
from ..faults import GridOutage
from ..reading.feeder_import import with_imported_feeder
from ..series.field import PowerSeries, PriceSeries

GroupName: TypeAlias = Literal["flexible_loads", "generators", "renewables", "batteries"]
KIND_OF: dict[GroupName, Kind] = {
    "flexible_loads": "flexible_load",
    "generators": "generator",
    "renewables": "renewable",
    "batteries": "battery",
}


def _ignored(record: Record, keys: Sequence[str]) -> Iterator[Mistake]:
    for key in keys:
        if getattr(record, key) != type(record).model_fields[key].default:
            yield Mistake((key,), "the cooperative scheme has no use for it", "leave it out")


def _outside(initial_kw: float | None, min_kw: float, max_kw: float, path: KeyPath = ()) -> Iterator[Mistake]:
    if initial_kw is not None and min_kw <= max_kw and not min_kw <= initial_kw <= max_kw:
        yield Mistake(
            (*path, "initial_kw"),
            f"{initial_kw:g} kW lies outside the device's range",
            f"use {min_kw:g} to {max_kw:g}, or leave it out",
        )


class Connected(Record):
    """Something that is connected to a bus of the feeder."""

    name: Name
    bus: Name
    tan_phi: float = 0.0


class Load(Connected):
    """An ordinary load, which only a switch can control."""

    load_kw: PowerSeries


class FlexibleLoad(Connected):
    """A load whose power can be set within a range."""

    min_kw: PowerSeries = Field(0, validate_default=True)
    max_kw: PowerSeries
    initial_kw: float | None = None


class FeederGenerator(Generator, Connected):
    """A generator on the feeder. A grid-forming one can carry an island."""

    grid_forming: bool = False
    initial_kw: float | None = None

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        yield from _ignored(self, ("running_cost_per_hour", "start_cost", "quadratic_cost", "initially_on"))
        yield from _outside(self.initial_kw, self.min_kw, self.max_kw)


class FeederRenewable(Renewable, Connected):
    """A renewable on the feeder, which is either on or off."""

    available_kw: PowerSeries
    initial_kw: NonNegativeFloat | None = None
    """0 starts it switched off."""

    def mistakes(self) -> Iterator[Mistake]:
        return _ignored(self, ("shortfall_cost",))


class FeederBattery(Battery, Connected):
    """A battery on the feeder."""

    initial_kw: float | None = None

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        yield from _ignored(self, ("final_kwh", "quadratic_cost"))
        yield from _outside(self.initial_kw, -self.discharge_kw, self.charge_kw)


Device: TypeAlias = FlexibleLoad | FeederGenerator | FeederRenewable | FeederBattery


class Prices(Record):
    """The prices of the cost and profit objectives."""

    import_price: PriceSeries | None = None
    export_price: PriceSeries | None = None
    retail_price: PriceSeries | None = None


class CooperativeTuning(Tuning):
    """The settings of the groups' search and of their turns."""

    subgroups: Annotated[int, Field(ge=1, le=100)] = 3
    draws: Annotated[int, Field(ge=1, le=1000)] = 20
    refine: bool = True
    invocation: Invocation = "initial_phase"
    distance_weight: Annotated[float, Field(ge=0, lt=1)] | None = None
    order: tuple[GroupName, ...] = tuple(KIND_OF)
    synchronised: bool = True
    measurement_channel: bool | None = None

    @property
    def refined(self) -> bool:
        return self.refine and not self.as_published

    @property
    def metered(self) -> bool:
        return not self.as_published if self.measurement_channel is None else self.measurement_channel

    @property
    def rounds(self) -> int:
        return self.max_rounds or (30 if self.invocation == "continuous_dense" else 10)

    @property
    def weight(self) -> float:
        if self.distance_weight is not None:
            return self.distance_weight
        return 0.6 if self.invocation == "continuous_dense" else 0.1

    def mistakes(self) -> Iterator[Mistake]:
        if sorted(self.order) != sorted(KIND_OF):
            yield Mistake(("order",), "each group must take one turn", f"list {', '.join(KIND_OF)} once each")
        elif not self.synchronised and self.order != tuple(KIND_OF):
            yield Mistake(("order",), "groups that are not synchronised keep no order", "leave out one of the two")
        if self.distance_weight is not None and self.invocation == "initial_phase":
            yield Mistake(
                ("distance_weight",),
                "the initial phase looks at the objective alone",
                "set invocation to continuous_dense or continuous_sparse",
            )


class CooperativeScenario(Scenario):
    """A scenario of the `cooperative` scheme."""

    scheme: Literal["cooperative"]
    method: Literal["monte_carlo", "central", "alone"] = "monte_carlo"
    horizon: PositiveInt = 1
    tuning: CooperativeTuning = Field(default_factory=CooperativeTuning)
    objective: Objective
    mode: Literal["grid", "island"] = "grid"
    grid: Prices = Field(default_factory=Prices)
    feeder: Feeder
    loads: tuple[Load, ...] = ()
    flexible_loads: tuple[FlexibleLoad, ...] = ()
    generators: tuple[FeederGenerator, ...] = ()
    renewables: tuple[FeederRenewable, ...] = ()
    batteries: tuple[FeederBattery, ...] = ()

    tuning_for_own_methods = ("rho", "tolerance")

    @model_validator(mode="before")
    @classmethod
    def _import_feeder(cls, raw: Any, info: ValidationInfo) -> Any:
        return with_imported_feeder(raw, Path(getattr(info.context, "folder", None) or "."))

    @property
    def devices(self) -> list[tuple[Kind, Device]]:
        return [(kind, device) for field, kind in KIND_OF.items() for device in getattr(self, field)]

    @property
    def priced(self) -> bool:
        return self.grid.import_price is not None or self.mode == "island"

    def site_names(self) -> Sequence[str]:
        return [renewable.name for renewable in self.renewables]

    def line_names(self) -> Sequence[str]:
        return [branch.name for branch in self.feeder.branches]

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        if self.horizon != 1:
            yield Mistake(("horizon",), "the cooperative scheme decides one step at a time", "leave it out")
        yield from self._connection_mistakes()
        yield from self._mode_mistakes()
        needed = {"cost": ["import_price"], "profit": ["import_price", "retail_price"]}.get(self.objective, [])
        for price in needed:
            if getattr(self.grid, price) is None and (price == "retail_price" or self.mode == "grid"):
                yield Mistake(("objective",), f"{self.objective} needs a tariff", f"add grid.{price}")

    def _connection_mistakes(self) -> Iterator[Mistake]:
        buses = self.feeder.buses
        names = set(CONTROLLER_NAMES)
        for field in ("loads", *KIND_OF):
            for index, each in enumerate(getattr(self, field)):
                if each.bus not in buses:
                    message = f"the feeder has no bus {each.bus}"
                    yield Mistake((field, index, "bus"), message, suggest(each.bus, buses))
                if each.name in names:
                    owner = (
                        "one of the scheme's controllers" if each.name in CONTROLLER_NAMES else "another load or device"
                    )
                    yield Mistake((field, index, "name"), f"{each.name} is the name of {owner}", "rename it")
                names.add(each.name)

    def _mode_mistakes(self) -> Iterator[Mistake]:
        formers = [index for index, generator in enumerate(self.generators) if generator.grid_forming]
        for index in formers[1:]:
            yield Mistake(("generators", index, "grid_forming"), "an island has one slack", "mark one generator only")
        if self.mode == "grid":
            return
        if self.objective in ("import", "export"):
            yield Mistake(
                ("objective",), f"an island has no {self.objective}", "set mode: grid, or choose another objective"
            )
        if not formers:
            yield Mistake(("mode",), "nothing would hold the island's voltage", "mark a generator grid_forming: true")
        for index, fault in enumerate(self.faults):
            if isinstance(fault, GridOutage):
                yield Mistake(("faults", index), "grid_outage means nothing to an island", "set mode: grid")

    def data_mistakes(self) -> Iterator[Mistake]:
        for index, load in enumerate(self.flexible_loads):
            path: KeyPath = ("flexible_loads", index)
            low, high = load.min_kw.values, load.max_kw.values
            for step in np.flatnonzero((low > high) | (low < 0))[:1]:
                message = f"in step {step} the range is {low[step]:g} to {high[step]:g} kW"
                yield Mistake((*path, "min_kw"), message, "keep min_kw between 0 and max_kw")
            yield from _outside(load.initial_kw, low[0], high[0], path)
        for index, renewable in enumerate(self.renewables):
            path = ("renewables", index, "available_kw")
            available = renewable.available_kw.values
            for step in np.flatnonzero(available < 0)[:1]:
                yield Mistake(path, f"is {available[step]:g} kW in step {step}", "give generation as a positive power")
            if renewable.rated_kw is not None and (most := available.max()) > renewable.rated_kw:
                yield Mistake(path, f"reaches {most:g} kW, which is more than rated_kw", "check the unit and the scale")
