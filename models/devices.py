"""Batteries, generators and renewables: their ratings, dynamics and cost rates, shared by every scheme."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from ..base.record import Mistake, Record

Efficiency = Annotated[float, Field(gt=0, le=1)]

LIMIT_TOLERANCE = 1e-3
"""A limit counts as broken when it is passed by more than this share of the device's rating."""


class Battery(Record):
    """A battery: E' = α·E + Δt·(ηc·c − d/ηd), with charge c and discharge d at the terminals."""

    capacity_kwh: NonNegativeFloat
    initial_kwh: NonNegativeFloat
    charge_kw: NonNegativeFloat
    discharge_kw: NonNegativeFloat
    min_kwh: NonNegativeFloat = 0.0
    final_kwh: NonNegativeFloat | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    self_discharge_per_hour: Annotated[float, Field(ge=0, lt=1)] = 0.0
    quadratic_cost: NonNegativeFloat = 0.0

    def mistakes(self) -> Iterator[Mistake]:
        for field in ("initial_kwh", "min_kwh", "final_kwh"):
            value = getattr(self, field)
            if value is not None and value > self.capacity_kwh:
                yield Mistake(
                    (field,),
                    f"{value:g} kWh is more than the battery's capacity of {self.capacity_kwh:g} kWh",
                    f"lower {field} or raise capacity_kwh",
                )

    def retention(self, step_hours: float) -> float:
        """α: the share of the stored energy that is left after an idle step."""
        return float((1 - self.self_discharge_per_hour) ** step_hours)

    def stored_after(self, stored_kwh: float, charge_kw: float, discharge_kw: float, step_hours: float) -> float:
        gain_kw = self.charge_efficiency * charge_kw - discharge_kw / self.discharge_efficiency
        return self.retention(step_hours) * stored_kwh + step_hours * gain_kw

    def most_charge_kw(self, stored_kwh: float, step_hours: float) -> float:
        room_kwh = self.capacity_kwh - self.retention(step_hours) * stored_kwh
        return min(self.charge_kw, max(room_kwh, 0.0) / (step_hours * self.charge_efficiency))

    def most_discharge_kw(self, stored_kwh: float, step_hours: float) -> float:
        """Zero for a battery below `min_kwh`: it does not discharge until it is back in range."""
        spare_kwh = self.retention(step_hours) * stored_kwh - self.min_kwh
        return min(self.discharge_kw, max(spare_kwh, 0.0) * self.discharge_efficiency / step_hours)

    def reachable_kwh(self, stored_kwh: float, steps: int, step_hours: float) -> float:
        """The most that the battery can hold after `steps` steps."""
        for _ in range(steps):
            stored_kwh = min(self.stored_after(stored_kwh, self.charge_kw, 0.0, step_hours), self.capacity_kwh)
        return stored_kwh

    def cost_per_hour(self, power_kw: float) -> float:
        return self.quadratic_cost * power_kw**2


class Generator(Record):
    """A dispatchable unit: off, or between `min_kw` and `max_kw`."""

    max_kw: NonNegativeFloat
    min_kw: NonNegativeFloat = 0.0
    cost_per_kwh: float
    running_cost_per_hour: NonNegativeFloat = 0.0
    start_cost: NonNegativeFloat = 0.0
    quadratic_cost: NonNegativeFloat = 0.0
    initially_on: bool = False

    def mistakes(self) -> Iterator[Mistake]:
        if self.min_kw > self.max_kw:
            yield Mistake(
                ("min_kw",), f"{self.min_kw:g} kW is more than max_kw, {self.max_kw:g} kW", "swap or correct them"
            )

    def cost_per_hour(self, power_kw: float, on: bool) -> float:
        """Without `start_cost`, which is no rate."""
        return self.running_cost_per_hour * on + self.cost_per_kwh * power_kw + self.quadratic_cost * power_kw**2


class Renewable(Record):
    """A PV array or wind turbine. What it can give in each step is a series of the scenario."""

    rated_kw: NonNegativeFloat | None = None
    shortfall_cost: NonNegativeFloat = 0.0
    source: Literal["pv", "wind"] = "pv"

    def mistakes(self) -> Iterator[Mistake]:
        if self.shortfall_cost and self.rated_kw is None:
            yield Mistake(("shortfall_cost",), "the shortfall is measured from rated_kw", "add rated_kw")

    def cost_per_hour(self, power_kw: float) -> float:
        return self.shortfall_cost * ((self.rated_kw or 0.0) - power_kw) ** 2
