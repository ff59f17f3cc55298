"""A microgrid's side of branch and price: its best plan at a given price, with some on/off decisions fixed."""

import numpy as np

from ...base.record import Array
from ...models.microgrid import Schedule, Site, SiteState
from ...models.plan import Tariff
from ...models.priorities import OTHER_LOAD, worth_serving
from ...protocol.trading import Quote
from ..dispatch.milp import DispatchProgram
from ..dispatch.solver import DispatchSolver


class Commitments:
    """Numbers the sets of on/off decisions of one measurement's plans, so that they can be named but not read."""

    def __init__(self) -> None:
        self._known: list[Array] = []

    def number(self, schedule: Schedule) -> int:
        on = schedule.generator_on.round()
        for number, known in enumerate(self._known):
            if np.array_equal(on, known):
                return number
        self._known.append(on)
        return len(self._known) - 1

    def decisions(self, quote: Quote) -> list[tuple[int, int, bool]]:
        """The generator, the step and the state that each of a quote's pairs stands for."""
        decisions = []
        for kept, other in quote.fixed:
            if max(kept, other) < len(self._known):
                differences = np.argwhere((self._known[kept] != self._known[other]).T)
                decisions += [(unit, step, bool(self._known[kept][unit, step])) for step, unit in differences[:1]]
        return decisions

    def fitting(self, quote: Quote) -> tuple[int, ...]:
        decisions = self.decisions(quote)
        return tuple(
            number for number, on in enumerate(self._known) if all(on[unit, t] == runs for unit, t, runs in decisions)
        )


class Quoter:
    """Serves one measurement, for as long as the tariff and the scarcity price are those of the `first` quote."""

    def __init__(self, site: Site, state: SiteState, step_hours: float, first: Quote) -> None:
        self._tariff = tariff = Tariff.read(vars(first))
        self._scarcity_price, down = first.scarcity_price, tariff.outage > 0
        tie_kw = np.full(state.horizon, site.connection.limit_kw * state.connected)
        self._program = program = DispatchProgram(site, state, step_hours, tie_kw, tariff)
        if state.connected:
            program.upper[program.dumped] = program.most_dumped * down
        self._off = program.add_columns(program.on.shape, 1)
        program.add_rows(program.on.shape, [(1, program.on), (1, self._off)], lower=1, upper=1)
        self._running_cost = program.cost[program.on]
        self._grid_only = (tariff.export_price > tariff.import_price) & ~down
        self._solver = DispatchSolver(program, one_way=self._grid_only)
        self._last_on: Array | None = None
        if self._scarcity_price:
            self._solver.price_emergency(self._scarcity_price)
        if site.shed_cost_per_kwh is not None:
            scarcity = OTHER_LOAD * self._scarcity_price / program.unit_price
            program.cost[program.shed] += scarcity * worth_serving(site, state, tariff)

    def serves(self, quote: Quote) -> bool:
        return quote.scarcity_price == self._scarcity_price and self._tariff.agrees_with(Tariff.read(vars(quote)), 0)

    def plan(self, price_per_kwh: Array, decisions: list[tuple[int, int, bool]]) -> Schedule:
        """Decisions are held by a penalty and not by bounds, or the solver would give up load to keep them."""
        program, tariff = self._program, self._tariff
        buy, sell = (
            np.where(self._grid_only, own, price_per_kwh) for own in (tariff.import_price, tariff.export_price)
        )
        program.price(program.most_import_kw, buy, program.most_export_kw, sell)
        program.cost[program.on], program.cost[self._off] = self._running_cost, 0.0
        penalty = 10 * float(np.abs(program.cost).sum())
        for unit, step, runs in decisions:
            program.cost[(self._off if runs else program.on)[unit, step]] += penalty
        schedule = program.schedule(self._solver.best(self._last_on))
        self._last_on = schedule.generator_on
        return schedule

    @property
    def gap_left(self) -> float:
        return self._solver.gap_left
