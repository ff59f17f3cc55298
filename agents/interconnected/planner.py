"""A microgrid's numerics: its proposals, its mixed-integer update and the repair rule."""

from dataclasses import replace

import numpy as np

from ...base.record import Array
from ...models.interconnected.per_unit import PerUnit
from ...models.microgrid import Schedule, Site, SiteState
from .subproblem import PricedPlan, SiteProgram


class LocalSolver:
    """Solves a microgrid's local problems. Each method returns None if no solver finds a reliable answer."""

    def __init__(self, site: Site, terms: PerUnit, step_hours: float, node_limit: int) -> None:
        self._site, self._terms, self._hours = site, terms, step_hours
        self._relaxed: SiteProgram | None = None
        self._pinned: SiteProgram | None = None
        self._relaxed_for: tuple[SiteState | None, bool] = None, False
        self._node_limit = node_limit

    def propose(self, state: SiteState, target_kw: Array, price_per_kwh: Array, rho: float) -> Array | None:
        """p_g,i by (22)."""
        program = self.relaxed(state, rho)
        x = program.propose(target_kw, price_per_kwh)
        return None if x is None else program.proposed_kw(x)

    def relaxed(self, state: SiteState, rho: float, *, binding: bool = False) -> SiteProgram:
        """(22), set up for this state."""
        program = self._relaxed
        if program is None or (program.horizon, program.rho) != (state.horizon, rho):
            program = self._relaxed = SiteProgram(self._site, self._terms, self._hours, state.horizon, rho)
            self._relaxed_for = None, False
        if state is not self._relaxed_for[0] or binding != self._relaxed_for[1]:
            self._relaxed_for = state, binding
            program.set_parameters(state, binding=binding)
        return program

    def check(self, state: SiteState, exchange_kw: Array, on: Array | None) -> PricedPlan | None:
        """The best integer plan that is found for an exchange. The commitments `on` are tried first."""
        program = self._pin(state, exchange_kw, binding=True)
        return program.schedule(self._node_limit, () if on is None else program.decisions(on, range(state.horizon)))

    def commit(self, state: SiteState, agreed_kw: Array | None) -> Schedule | None:
        """Step 3 of Algorithm 1, for the agreed exchange or for none at all."""
        program = self._pin(state, agreed_kw)
        found = program.schedule(self._node_limit)
        schedule = None if found is None else found.schedule

        def misses(plan: Schedule) -> bool:
            return agreed_kw is not None and abs(plan.exchange_kw[0] - agreed_kw[0]) > 1e-3 * self._terms.base_kw

        if schedule is None or misses(schedule):
            relaxed = program.relaxed_schedule()
            if relaxed is not None and (schedule is None or not misses(relaxed)):
                return repair(self._site, relaxed, state.stored_kwh, self._hours) or schedule
        return schedule

    def relaxed_cost(self, state: SiteState, agreed_kw: Array | None) -> float | None:
        """This microgrid's share of Problem 2's value."""
        plan = self._pin(state, agreed_kw).relaxed_schedule()
        if plan is None:
            return None
        max_kw = np.array([unit.max_kw or np.inf for unit in self._site.generators])
        plan = replace(plan, generator_on=plan.generator_kw / max_kw[:, None])
        return float(self._terms.discounts(state.horizon) @ [self.cost_in(plan, step) for step in range(state.horizon)])

    def cost_in(self, plan: Schedule, step: int) -> float:
        """The cost of one step of a plan, whose on/off decisions may be fractions."""
        site = self._site
        rate = site.connection.cost_per_hour(plan.exchange_kw[step])
        for renewable, kw in zip(site.renewables, plan.renewable_kw[:, step], strict=True):
            rate += renewable.cost_per_hour(kw)
        for battery, kw in zip(site.batteries, plan.battery_kw[:, step], strict=True):
            rate += battery.cost_per_hour(kw)
        for unit, kw, on in zip(site.generators, plan.generator_kw[:, step], plan.generator_on[:, step], strict=True):
            rate += unit.cost_per_hour(kw, on=False) + unit.running_cost_per_hour * on
        return float(rate * self._hours)

    def _pin(self, state: SiteState, agreed_kw: Array | None, *, binding: bool = False) -> SiteProgram:
        if self._pinned is None or self._pinned.horizon != state.horizon:
            self._pinned = SiteProgram(self._site, self._terms, self._hours, state.horizon, None)
        firm = agreed_kw is None or not agreed_kw.any()
        self._pinned.set_parameters(state, agreed_kw, firm=firm, binding=binding)
        return self._pinned


def repair(site: Site, relaxed: Schedule, stored_kwh: Array, step_hours: float) -> Schedule | None:
    """(26)–(29): makes a relaxed plan's first step integer, at the same exchange, or returns None.

    A generator below its minimum goes off or up to it, and a battery makes up the difference. The batteries' real
    room stands in for condition (25), which is only sufficient.
    """
    generator_kw, battery_kw = relaxed.generator_kw.copy(), relaxed.battery_kw.copy()
    for index, unit in enumerate(site.generators):
        now_kw = generator_kw[index, 0]
        if not 0 < now_kw < unit.min_kw:
            continue
        options = []
        for number, (battery, stored) in enumerate(zip(site.batteries, stored_kwh, strict=True)):
            charge_kw = battery_kw[number, 0]
            upper_half = 2 * stored > battery.min_kwh + battery.capacity_kwh
            switch_off = charge_kw >= unit.min_kw or (charge_kw > -unit.min_kw and upper_half)
            for rounded_kw in (0.0, unit.min_kw) if switch_off else (unit.min_kw, 0.0):
                new_kw = charge_kw + rounded_kw - now_kw
                if (
                    -battery.most_discharge_kw(stored, step_hours)
                    <= new_kw
                    <= battery.most_charge_kw(stored, step_hours)
                ):
                    options.append((number, new_kw, rounded_kw))
        if not options:
            return None
        number, new_kw, generator_kw[index, 0] = options[0]
        battery_kw[number, 0] = new_kw
    on = (generator_kw > 0).astype(float)
    return replace(relaxed, generator_kw=generator_kw, generator_on=on, battery_kw=battery_kw)
