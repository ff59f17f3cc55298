"""The columns and rows of one microgrid's dispatch MILP.

Power is counted in `unit_kw`, energy in that power over one step, and money in that energy at `unit_price`, so the
solver sees the same numbers whatever the user's units are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.record import Array
from ...models.microgrid import Schedule, Site, SiteState
from ...models.plan import Tariff
from ...models.priorities import (
    CRITICAL_LOAD,
    FINAL_CHARGE,
    OTHER_LOAD,
    PLAIN_TIE_BREAK,
    TieBreak,
    most_spill_kw,
    worth_serving,
)
from ...models.solvers.highs import Columns, LinearProgram


class Slack(NamedTuple):
    """Columns that open when no plan keeps every constraint and serves the load."""

    columns: Columns
    most: Array
    penalty: Array | float
    rationed: bool = True
    """Whether the plan may use only the least amount that will do. Otherwise its cost decides."""


def _each(units: Sequence[object], name: str) -> Array:
    """A field of each device, as a column."""
    return np.array([getattr(unit, name) or 0.0 for unit in units], dtype=float).reshape(-1, 1)


def _previous(columns: Columns) -> tuple[Array, Columns]:
    """Each step's predecessor, and a factor that leaves it out in the first step."""
    return (np.arange(columns.shape[-1]) > 0).astype(float), np.roll(columns, 1, axis=-1)


class DispatchProgram(LinearProgram):
    """One microgrid's dispatch MILP. `price` sets the tie line's cost, and a solver may open `emergency`."""

    def __init__(
        self,
        site: Site,
        state: SiteState,
        step_hours: float,
        tie_kw: Array,
        tariff: Tariff,
        segments: int = 1,
        *,
        as_published: bool = False,
        tie_break: TieBreak | None = None,
    ) -> None:
        super().__init__()
        self._site, self._state, self._hours = site, state, step_hours
        self._steps = steps = state.horizon
        self._tie_break = tie_break or (PLAIN_TIE_BREAK if as_published else TieBreak.of(steps))
        self.earliness = 1 - np.arange(steps) / steps
        supply_kw = _each(site.generators, "max_kw").sum() + _each(site.batteries, "discharge_kw").sum()
        supply_kw = supply_kw + state.available_kw.sum(axis=0) + np.maximum(-state.load_kw, 0)
        demand_kw = np.maximum(state.load_kw, 0) + _each(site.batteries, "charge_kw").sum()
        # A limit far above what the devices can move would blunt the binaries and the solver's tolerances.
        self.most_import_kw: Array = np.minimum(tie_kw, demand_kw)
        self.most_export_kw: Array = np.minimum(tie_kw, supply_kw)
        self.unit_kw = float(max(demand_kw.max(), self.most_export_kw.max())) or 1.0
        typical_price = float(max(np.abs(tariff.import_price).mean(), np.abs(tariff.export_price).mean()))
        self.unit_price = max([typical_price, *(abs(unit.cost_per_kwh) for unit in site.generators)]) or 1.0
        available = state.available_kw / self.unit_kw
        self.renewable = self.add_columns(available.shape, available, cost=self._tie_break.renewable)
        self._add_generators()
        self._add_batteries()
        self._add_tie_line(segments)
        self._add_shedding()
        sources = self.renewable, self.generator, self.discharge, self.imported, self.shed, self.lost
        sinks = [self.charge, self.exported, self.spilled]
        self._avoidable = np.zeros(steps)
        """1 in each step in which opening `emergency` may avoid shedding that has a price."""
        if not as_published:
            sinks.append(self._put_load_first(tariff))
        load = state.load_kw / self.unit_kw
        self.add_rows((steps,), [*((1, c) for c in sources), *((-1, c) for c in sinks)], lower=load, upper=load)

    def _add_generators(self) -> None:
        units, shape = self._site.generators, (len(self._site.generators), self._steps)
        most, least = _each(units, "max_kw") / self.unit_kw, _each(units, "min_kw") / self.unit_kw
        money = self.unit_price * self.unit_kw
        self.generator = self.add_columns(shape, most, cost=_each(units, "cost_per_kwh") / self.unit_price)
        self.on = self.add_columns(shape, 1, cost=_each(units, "running_cost_per_hour") / money)
        start = self.add_columns(shape, 1, cost=_each(units, "start_cost") / (money * self._hours))
        self.add_rows(shape, [(1, self.generator), (-most, self.on)], upper=0)
        self.add_rows(shape, [(1, self.generator), (-least, self.on)], lower=0)
        later, before = _previous(self.on)
        was_on = self._state.generator_on.reshape(-1, 1) * (1 - later)
        self.add_rows(shape, [(1, self.on), (-later, before), (-1, start)], upper=was_on)

    def _add_batteries(self) -> None:
        units, shape = self._site.batteries, (len(self._site.batteries), self._steps)
        energy = self.unit_kw * self._hours
        most_in, most_out = _each(units, "charge_kw") / self.unit_kw, _each(units, "discharge_kw") / self.unit_kw
        kept = np.array([unit.retention(self._hours) for unit in units]).reshape(-1, 1)
        now = self._state.stored_kwh.reshape(-1, 1) / energy
        self.reserve = _each(units, "min_kwh") / energy
        self.idle_floor = np.minimum(now, self.reserve) * kept ** np.arange(1, self._steps + 1)
        floor = np.where(now >= self.reserve - 1e-7, np.minimum(now, self.reserve), self.idle_floor)
        self.charge = self.add_columns(shape, most_in, cost=self._tie_break.battery_flow)
        self.discharge = self.add_columns(shape, most_out, cost=self._tie_break.battery_flow)
        self.stored = self.add_columns(shape, _each(units, "capacity_kwh") / energy, lower=floor)
        self.cost[self.stored[:, -1]] = self._tie_break.final_charge
        self.discharging = self.add_columns(shape, 1)
        later, before = _previous(self.stored)
        gain = [
            (-_each(units, "charge_efficiency"), self.charge),
            (1 / _each(units, "discharge_efficiency"), self.discharge),
        ]
        start = kept * now * (1 - later)
        self.add_rows(shape, [(1, self.stored), (-kept * later, before), *gain], lower=start, upper=start)
        self.add_rows(shape, [(1, self.charge), (most_in, self.discharging)], upper=most_in)
        self.add_rows(shape, [(1, self.discharge), (-most_out, self.discharging)], upper=0)
        # A battery that starts or leaks below its range may stay there, but must not discharge there.
        low = (self.idle_floor < self.reserve - 1e-7).any(axis=1)
        gap = (self.reserve - self.idle_floor)[low]
        self.add_rows(gap.shape, [(1, self.stored[low]), (-gap, self.discharging[low])], lower=self.idle_floor[low])
        self._final = _each(units, "final_kwh")[:, 0] / energy
        self.final_shortfall = self.add_columns(shape[:1], 0)
        self.add_rows(shape[:1], [(1, self.stored[:, -1]), (1, self.final_shortfall)], lower=self._final)

    def _add_tie_line(self, segments: int) -> None:
        steps = (self._steps,)
        most_in, most_out = self.most_import_kw / self.unit_kw, self.most_export_kw / self.unit_kw
        self.imported = self.add_columns((segments, *steps), 0)
        self.exported = self.add_columns((segments, *steps), 0)
        self.exporting = self.add_columns(steps, 1)
        self.add_rows(steps, [(1, self.imported), (most_in, self.exporting)], upper=most_in)
        self.add_rows(steps, [(1, self.exported), (-most_out, self.exporting)], upper=0)

    def _add_shedding(self) -> None:
        state, price, steps = self._state, self._site.shed_cost_per_kwh, (self._steps,)
        optional = np.maximum(state.load_kw - state.critical_kw, 0) / self.unit_kw
        # Among equal plans the earlier steps are served, or a rolling plan saves energy for a step that never comes.
        cost = (price or 0.0) / self.unit_price * (1 + 1e-4 * self.earliness) + self._tie_break.waste
        self.shed = self.add_columns(steps, 0 if price is None else optional, cost=cost)
        self.lost = self.add_columns(steps, 0, cost=cost)
        self.spilled = self.add_columns(steps, 0)
        weight = 1 + 1e-2 * self.earliness
        self.emergency = [
            Slack(self.lost, state.critical_kw / self.unit_kw, CRITICAL_LOAD * weight),
            Slack(self.spilled, np.maximum(-state.load_kw, 0) / self.unit_kw, FINAL_CHARGE),
            Slack(self.final_shortfall, self._final, FINAL_CHARGE),
            *([Slack(self.shed, optional, OTHER_LOAD * weight)] if price is None else []),
        ]

    def _put_load_first(self, tariff: Tariff) -> Columns:
        """Lets load with a price outrank `final_kwh` too, and adds the spill: at most Σ min_kw·on."""
        site, state, steps = self._site, self._state, (self._steps,)
        self.dumped = self.add_columns(steps, 0, cost=self._tie_break.waste)
        self.most_dumped = most_spill_kw(site, state, tariff) / self.unit_kw
        if self.most_dumped.any():
            least = _each(site.generators, "min_kw") / self.unit_kw
            self.add_rows(steps, [(1, self.dumped), (-least, self.on)], upper=0)
            self.emergency.append(Slack(self.dumped, self.most_dumped, 0.0, rationed=False))
        if site.shed_cost_per_kwh is not None and (self._final.any() or self.most_dumped.any()):
            self._avoidable = worth_serving(site, state, tariff)
            penalty = OTHER_LOAD * (1 + 1e-2 * self.earliness) * self._avoidable
            self.emergency.append(Slack(self.shed, self.upper[self.shed], penalty, rationed=False))
        return self.dumped

    def ration(self, values: Array) -> None:
        """Allows only the slack that `values` uses. Load for which a final charge was given up has to be served."""
        for slack in self.emergency:
            if slack.rationed:
                self.upper[slack.columns] = np.clip(values[slack.columns], 0, slack.most)
        if values[self.final_shortfall].sum() > 1e-6:
            shed = self.shed[self._avoidable > 0]
            self.upper[shed] = np.clip(values[shed], 0, self.upper[shed])

    def avoidable_shedding(self, values: Array) -> float:
        """The load that a solution sheds, and that a spill or a battery's final charge might serve."""
        return float(self._avoidable @ values[self.shed])

    def price(self, import_kw: Array, import_price: Array, export_kw: Array, export_price: Array) -> None:
        """The width and price of each segment of the tie line, a row a segment, the best deal first."""
        self.upper[self.imported] = import_kw / self.unit_kw
        self.upper[self.exported] = export_kw / self.unit_kw
        self.cost[self.imported] = import_price / self.unit_price + self._tie_break.tie_flow
        self.cost[self.exported] = -export_price / self.unit_price + self._tie_break.tie_flow

    def tie_flows_kw(self, values: Array) -> tuple[Array, Array]:
        """The import and the export of each step."""
        values = np.maximum(values, 0)
        return self.unit_kw * values[self.imported].sum(axis=0), self.unit_kw * values[self.exported].sum(axis=0)

    def schedule(self, values: Array) -> Schedule:
        kw = self.unit_kw * np.clip(values, 0, self.upper)
        import_kw, export_kw = self.tie_flows_kw(values)
        return Schedule(
            renewable_kw=kw[self.renewable],
            generator_kw=kw[self.generator],
            generator_on=np.round(values[self.on], 5) + 0.0,
            battery_kw=kw[self.charge] - kw[self.discharge],
            shed_kw=kw[self.shed] + kw[self.lost],
            exchange_kw=np.clip(import_kw - export_kw, -self.most_export_kw, self.most_import_kw),
        )
