"""The main grid's tariff, and a microgrid's plan that is followed over several steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..base.record import Array
from .horizon import shifted
from .microgrid import Schedule, Site, SiteState


@dataclass(frozen=True)
class Tariff:
    """The main grid's prices for each step ahead. `outage` is 1 where it is expected to be down, else 0."""

    import_price: Array
    export_price: Array
    outage: Array

    @classmethod
    def read(cls, values: Mapping[str, Any]) -> Self:
        return cls(*(values[name] for name in cls.__dataclass_fields__))

    def after(self, steps: int, horizon: int) -> "Tariff":
        """Returns the tariff `steps` steps later. Past its end the last prices are held, and no outage is assumed."""
        prices = shifted(self.import_price, steps, horizon), shifted(self.export_price, steps, horizon)
        return Tariff(*prices, shifted(self.outage, steps, horizon, fill=0.0))

    def agrees_with(self, later: "Tariff", steps: int) -> bool:
        """Whether a tariff published `steps` steps later is the same in the steps that both cover."""
        shared = max(min(len(self.outage) - steps, len(later.outage)), 0)
        return all(
            np.array_equal(values[steps : steps + shared], getattr(later, name)[:shared])
            for name, values in vars(self).items()
        )

    def cost_per_hour(self, grid_kw: Array) -> Array:
        """Of a flow from the main grid; nothing is bought or sold in an outage."""
        return np.where(grid_kw > 0, self.import_price, self.export_price) * grid_kw * (1 - self.outage)


@dataclass(frozen=True)
class Plan:
    """A microgrid's schedule, with the state and the tariff for which it was made."""

    step: int
    """When it was made."""
    state: SiteState
    tariff: Tariff
    schedule: Schedule
    cost: Array
    """Of each step."""
    gap_warning: str = ""
    """Why it may be worse than the best plan, if it may."""

    def holds(self, step: int, state: SiteState, tariff: Tariff) -> bool:
        """Whether it reaches `step`, and no switch, price or outage has changed since it was made."""
        age = step - self.step
        return (
            age < len(self.cost)
            and (state.connected, state.renewable_up) == (self.state.connected, self.state.renewable_up)
            and self.tariff.agrees_with(tariff, age)
        )

    def set_points(
        self, step: int, site: Site, state: SiteState, step_hours: float, *, as_published: bool = False
    ) -> dict[str, Any]:
        """The plan's set points for `step`, cut to what the batteries hold: forecast errors move them off the plan.

        No critical load is shed on the strength of a forecast. Primary control loses it if it really must.
        """
        values = self.schedule.set_points(step - self.step, self.state.available_kw)
        if not as_published:
            values["shed_kw"] = min(values["shed_kw"], max(float(state.load_kw[0] - state.critical_kw[0]), 0.0))
        values["battery_kw"] = np.array(
            [
                min(max(kw, -unit.most_discharge_kw(stored, step_hours)), unit.most_charge_kw(stored, step_hours))
                for unit, stored, kw in zip(site.batteries, state.stored_kwh, values["battery_kw"], strict=True)
            ]
        )
        return values


def own_cost(site: Site, state: SiteState, schedule: Schedule, step_hours: float) -> Array:
    """What a schedule costs in each step behind the tie line: generators and unserved load."""
    cost = step_hours * (site.shed_cost_per_kwh or 0.0) * schedule.shed_kw
    for unit, was_on, on, kw in zip(
        site.generators, state.generator_on, schedule.generator_on, schedule.generator_kw, strict=True
    ):
        cost = cost + step_hours * (unit.running_cost_per_hour * on + unit.cost_per_kwh * kw)
        cost = cost + unit.start_cost * np.maximum(np.diff(on, prepend=was_on), 0)
    return cost


def gap_warning_for(gap: float) -> str:
    """A search that ran out of nodes is worth a warning if it may have missed more than 0.1%."""
    return f"the search ran out of nodes up to {gap:.2%} from the best plan" if gap > 1e-3 else ""
