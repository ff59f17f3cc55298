"""The `microgrids` and `grid` parts of a scenario, shared by the schemes whose sites are microgrids."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, ClassVar

from pydantic import Field, NonNegativeFloat

from ...base.record import KeyPath, Mistake, Record
from ...models.devices import Battery, Generator, Renewable
from ...models.microgrid import Connection, Site
from ...protocol.messages import COORDINATOR
from ..base import Name, Scenario
from ..series.field import PowerSeries, PriceSeries


class RenewableEntry(Renewable):
    """A renewable with the power that it can give in each step."""

    available_kw: PowerSeries


class Microgrid(Record):
    """A microgrid's load, devices and tie line."""

    name: Name
    load_kw: PowerSeries
    critical_kw: PowerSeries | None = None
    """The part of the load that is never shed to save money; all of it by default."""
    shed_cost_per_kwh: NonNegativeFloat | None = None
    renewables: tuple[RenewableEntry, ...] = ()
    generators: tuple[Generator, ...] = ()
    batteries: tuple[Battery, ...] = ()
    connection: Connection

    def site(self) -> Site:
        """The devices without their series."""
        return Site(
            renewables=tuple(
                Renewable(**{key: getattr(entry, key) for key in Renewable.model_fields}) for entry in self.renewables
            ),
            generators=self.generators,
            batteries=self.batteries,
            connection=self.connection,
            shed_cost_per_kwh=self.shed_cost_per_kwh,
        )


class GridPrices(Record):
    """The main grid's prices per kWh."""

    import_price: PriceSeries
    export_price: PriceSeries


class MicrogridScenario(Scenario):
    """A scenario whose sites are microgrids."""

    microgrids: Annotated[tuple[Microgrid, ...], Field(min_length=1)]

    unused: ClassVar[Mapping[str, str]] = {}
    """Keys of a microgrid that the scheme would ignore, such as `batteries.quadratic_cost`, each with the fix."""

    def site_names(self) -> Sequence[str]:
        return [microgrid.name for microgrid in self.microgrids]

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        taken = set()
        for index, microgrid in enumerate(self.microgrids):
            here = ("microgrids", index)
            if microgrid.name == COORDINATOR:
                yield Mistake((*here, "name"), f"{COORDINATOR} is the central entity's name", "choose another")
            elif microgrid.name in taken:
                yield Mistake((*here, "name"), f"two microgrids are called {microgrid.name}", "rename one")
            taken.add(microgrid.name)
            for key, fix in self.unused.items():
                for path in _set_at(microgrid, key.split("."), here):
                    yield Mistake(path, f"the {self.scheme} scheme would ignore it", fix)

    def data_mistakes(self) -> Iterator[Mistake]:
        yield from super().data_mistakes()
        steps = self.horizon_at(0)
        for index, microgrid in enumerate(self.microgrids):
            for number, battery in enumerate(microgrid.batteries):
                most_kwh = battery.reachable_kwh(battery.initial_kwh, steps, self.step_hours)
                if battery.final_kwh is not None and battery.final_kwh > most_kwh * (1 + 1e-9):
                    yield Mistake(
                        ("microgrids", index, "batteries", number, "final_kwh"),
                        f"battery {number} of {microgrid.name} cannot reach {battery.final_kwh:g} kWh: "
                        f"{most_kwh:g} kWh is the most it can reach in {steps} step{'s' * (steps != 1)}",
                        "lower final_kwh, or raise charge_kw or the horizon",
                    )


def _set_at(record: Record, keys: Sequence[str], path: KeyPath) -> Iterator[KeyPath]:
    """Where the dotted key differs from its default, through every entry of a list."""
    key, *deeper = keys
    value = getattr(record, key)
    if not deeper:
        default = type(record).model_fields[key].default
        if value is not None if default is None else value != default:
            yield (*path, key)
    elif isinstance(value, tuple):
        for index, entry in enumerate(value):
            yield from _set_at(entry, deeper, (*path, key, index))
    else:
        yield from _set_at(value, deeper, (*path, key))
