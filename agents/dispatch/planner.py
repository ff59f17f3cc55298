"""Plans for a microgrid that deals with the main grid only."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.microgrid import SiteState
from ...models.plan import Plan, Tariff
from ...protocol.controller import Apply
from ...protocol.dispatch import MicrogridSlice
from .solver import plan_alone


class Planner:
    """A microgrid's own rolling plan, with the last prices and outages that it heard of."""

    def __init__(self, setup: MicrogridSlice) -> None:
        self.step = -1
        self.plan: Plan | None = None
        self._setup = setup
        self._heard: Tariff | None = None
        self._heard_at = (-1, 0)

    def measure(self, step: int, values: Mapping[str, Any]) -> None:
        self.step = step
        self.state = SiteState.read(values)
        self._grid_up: bool = values["grid_up"]

    def hear(self, step: int, round_: int, tariff: Tariff) -> None:
        """Stores a tariff, unless a newer one is known."""
        if (step, round_) >= self._heard_at:
            self._heard, self._heard_at = tariff, (step, round_)

    @property
    def up_to_date(self) -> bool:
        """Whether it heard a tariff in this step that fits what it measures at its tie line."""
        return self._heard is not None and self._heard_at[0] == self.step and self._heard.outage[0] != self._grid_up

    def tariff(self) -> Tariff:
        """Returns the last tariff heard, corrected by whether the main grid is really up."""
        horizon = self.state.horizon
        tariff = (
            self._guess(horizon) if self._heard is None else self._heard.after(self.step - self._heard_at[0], horizon)
        )
        if tariff.outage[0] != self._grid_up:
            return tariff
        if self._grid_up:
            return replace(tariff, outage=tariff.outage - np.cumprod(tariff.outage))
        return replace(tariff, outage=np.ones(horizon))

    def _guess(self, horizon: int) -> Tariff:
        """With no price ever heard: use the own renewables and storage, then the grid, and only then fuel."""
        site = self._setup.site
        dear = [price for price in (site.shed_cost_per_kwh, *(g.cost_per_kwh for g in site.generators)) if price]
        return Tariff(np.full(horizon, min(map(abs, dear), default=2.0) / 2), np.zeros(horizon), np.zeros(horizon))

    def holds(self, plan: Plan) -> bool:
        return plan.holds(self.step, self.state, self.tariff())

    def is_due(self, plan: Plan) -> bool:
        return self.step - plan.step >= self._setup.replan_every or not self.holds(plan)

    def own_plan(self) -> Plan:
        """Plans again only when that is due, or something has changed."""
        if self.plan is None or self.is_due(self.plan):
            self.plan = self._solve()
        return self.plan

    def plan_from_here(self) -> Plan:
        """The plan alone from the present state, even if the own plan is older and not yet due."""
        plan = self.own_plan()
        return plan if plan.step == self.step else self._solve()

    def _solve(self) -> Plan:
        setup = self._setup
        return plan_alone(
            setup.site,
            self.state,
            self.tariff(),
            self.step,
            setup.step_hours,
            self.plan,
            as_published=setup.as_published,
        )

    def follow(self, plan: Plan | None, *, fallback: bool = False) -> Apply:
        """Without a plan that holds, the batteries idle and the generators go on as they were."""
        setup, site = self._setup, self._setup.site
        if plan is not None and self.holds(plan):
            values = plan.set_points(self.step, site, self.state, setup.step_hours, as_published=setup.as_published)
            return Apply(values, fallback)
        on = self.state.generator_on
        return Apply({"generator_on": on, "generator_kw": on * [unit.min_kw for unit in site.generators]}, True)
