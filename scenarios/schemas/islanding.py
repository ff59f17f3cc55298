"""The islanding scheme's part of a scenario."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from ...base.record import Mistake, Record, suggest
from ...base.text import counted
from ...models.devices import Battery
from ...protocol.messages import COORDINATOR
from ..base import Name, Scenario, Tuning
from ..series.field import PowerSeries


class HouseholdEntry(Record):
    """One household, or one for each column of a file."""

    name: Name
    load_kw: PowerSeries
    pv_kw: PowerSeries = Field(0, validate_default=True)
    batteries: tuple[Battery, ...] = ()

    def names(self) -> list[str]:
        """Of the households that this entry stands for."""
        return [self.name + column for column in self.load_kw.columns or ("",)]

    def expanded(self) -> list[Self]:
        if self.load_kw.columns is None:
            return [self]
        pv_columns = self.pv_kw.columns
        return [
            self.model_copy(
                update={
                    "name": self.name + column,
                    "load_kw": load_kw,
                    "pv_kw": self.pv_kw if pv_columns is None else pv_columns[column],
                }
            )
            for column, load_kw in self.load_kw.columns.items()
        ]

    def data_mistakes(self) -> Iterator[Mistake]:
        loads, pvs = self.load_kw.columns, self.pv_kw.columns
        if pvs is not None and loads is None:
            yield Mistake(
                ("pv_kw", "columns"),
                "pv_kw stands for many households, but load_kw for one",
                "give load_kw columns of the same names, or name one column of PV",
            )
        elif pvs is not None and loads is not None:
            for column in [column for column in loads if column not in pvs][:3]:
                yield Mistake(
                    ("pv_kw", "columns"),
                    f"load_kw has a column {column}, but pv_kw has none of that name",
                    suggest(column, pvs),
                )
        for column, pv_kw in (pvs or {"": self.pv_kw}).items():
            # Inverters draw a little at night; a series that only draws has the wrong sign.
            if pv_kw.values.min() < 0 and pv_kw.values.max() <= 0:
                yield Mistake(
                    ("pv_kw",),
                    f"the PV of {self.name}{column} is never positive, but generation counts as positive here",
                    "turn its sign; for a file, add scale: -1",
                )
                break


class IslandingTuning(Tuning):
    """The households' solver, the weights of the paper's objective, and the gap at which `gossip` stops."""

    solver: Literal["auto", "osqp"] = "auto"
    kappa: Annotated[float, Field(gt=0, le=30)] = 1.0
    eta: NonNegativeFloat = 10.0
    nu: PositiveFloat | None = None
    gap: PositiveFloat | None = None


class IslandingScenario(Scenario):
    """A scenario of the `islanding` scheme."""

    scheme: Literal["islanding"]
    method: Literal["certified", "weighted", "gossip", "central", "alone"] = "certified"
    tuning: IslandingTuning = Field(default_factory=IslandingTuning)
    disconnect_step: NonNegativeInt | None = None
    max_islanding_steps: PositiveInt | None = None
    target_kw: float | None = None
    households: Annotated[tuple[HouseholdEntry, ...], Field(min_length=1)]

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        if self.max_islanding_steps is not None and self.disconnect_step is None:
            yield Mistake(
                ("max_islanding_steps",),
                "limits a planned disconnection, and none is planned",
                "add disconnect_step, or remove max_islanding_steps",
            )

    def data_mistakes(self) -> Iterator[Mistake]:
        yield from super().data_mistakes()
        taken: set[str] = set()
        for index, entry in enumerate(self.households):
            names = entry.names()
            if COORDINATOR in names:
                yield Mistake(("households", index, "name"), f"{COORDINATOR} is the central entity's name", "rename it")
            if twice := [name for name in names if name in taken]:
                yield Mistake(
                    ("households", index, "name"), f"two households are named {twice[0]}", "give each a name of its own"
                )
            taken.update(names)
            for mistake in (*entry.data_mistakes(), *self._unreachable(entry)):
                yield Mistake(("households", index, *mistake.path), mistake.message, mistake.fix)

    def expanded(self) -> Self:
        homes = tuple(home for entry in self.households for home in entry.expanded())
        return self.model_copy(update={"households": homes})

    def site_names(self) -> Sequence[str]:
        return [name for entry in self.households for name in entry.names()]

    def _unreachable(self, entry: HouseholdEntry) -> Iterator[Mistake]:
        steps = self.horizon_at(0)
        for index, battery in enumerate(entry.batteries):
            if battery.final_kwh is None:
                continue
            most_kwh = battery.reachable_kwh(battery.initial_kwh, steps, self.step_hours)
            if battery.final_kwh > most_kwh * (1 + 1e-9):
                yield Mistake(
                    ("batteries", index, "final_kwh"),
                    f"battery {index} of {entry.name} cannot hold {battery.final_kwh:g} kWh"
                    f" after {counted(steps, 'step')}: "
                    f"{most_kwh:g} kWh is the most it can reach",
                    "lower final_kwh, or raise charge_kw, initial_kwh or horizon",
                )
