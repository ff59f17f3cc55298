"""`method: central` of the `dispatch` scheme: the MILP written out in cvxpy, as a check on the microgrids' own."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import highspy
import numpy as np

from ...base.record import Array
from ...models.devices import Battery, Generator
from ...models.microgrid import Schedule, Site, SiteState
from ...models.plan import Plan, Tariff, gap_warning_for, own_cost
from ...models.priorities import CRITICAL_LOAD, OTHER_LOAD, TieBreak, most_spill_kw, worth_serving
from ...protocol.controller import Action, Apply, Event, Measurement, Report
from ...protocol.dispatch import CentralSlice

_MAX_NODES = 5000
_TIE_NODES = 100
_MAGNIFIED = 1e3
"""HiGHS takes two objectives within 1e-6 to be equal, which would hide the costs that break ties."""


class SiteModel:
    """One microgrid behind its tie line, with power in units of `base_kw`.

    `cost` is in money. `slack_penalty` weighs the slacks of an `emergency`: critical load, then other load, then
    the batteries' final charge. `preference` breaks ties, as a share of a typical price.
    """

    def __init__(
        self, setup: CentralSlice, name: str, state: SiteState, tariff: Tariff, base_kw: float, emergency: bool
    ) -> None:
        site, hours = setup.sites[name], setup.step_hours
        self._steps = steps = state.horizon
        self._tie_break = TieBreak.of(steps)
        self.preference: Any = cp.Constant(0)
        self._hours, self.base_kw, self._emergency = hours, base_kw, emergency
        self.constraints: list[Any] = []
        self.cost: Any = cp.Constant(0)
        self.slack_penalty: Any = cp.Constant(0)
        self.concessions: list[Any] = []
        self.final_shortfall: Any = cp.Constant(0)
        self._renewable = [self._power(available_kw) for available_kw in state.available_kw]
        self._generators = [self._generator(*pair) for pair in zip(site.generators, state.generator_on, strict=True)]
        self._batteries = [self._battery(*pair) for pair in zip(site.batteries, state.stored_kwh, strict=True)]
        priced = site.shed_cost_per_kwh is not None
        shed = self._power(np.maximum(state.load_kw - state.critical_kw, 0) * (priced or emergency))
        lost = self._power(state.critical_kw * emergency)
        spilled = self._power(np.maximum(-state.load_kw, 0) * emergency)
        earliness = np.linspace(1, 0, steps, endpoint=False)
        self.slack_penalty += (1 + earliness / 100) @ (
            CRITICAL_LOAD * lost + OTHER_LOAD * (not priced) * shed
        ) + cp.sum(spilled)
        self.concessions += [lost, spilled] if priced else [lost, spilled, shed]
        self._unserved = shed + lost
        self.cost += hours * base_kw * (site.shed_cost_per_kwh or 0.0) * (1 + earliness / 1e4) @ self._unserved
        supply = sum(self._renewable) + sum(power for power, _ in self._generators) - sum(self._batteries)
        self.avoidable_shedding: Any = cp.Constant(np.zeros(steps))
        if priced and not setup.as_published:
            self.avoidable_shedding = cp.multiply(worth_serving(site, state, tariff), shed)
            self.slack_penalty += OTHER_LOAD * (1 + earliness / 100) @ self.avoidable_shedding
        if emergency and not setup.as_published and (spill_kw := most_spill_kw(site, state, tariff)).any():
            dumped = self._power(spill_kw)
            least = sum(unit.min_kw * on for unit, on in zip(site.generators, self.commitments, strict=True))
            self.constraints.append(dumped <= least / base_kw)
            self.preference += self._tie_break.waste * cp.sum(dumped)
            supply -= dumped
        self.preference += self._tie_break.waste * cp.sum(self._unserved)
        self.preference += self._tie_break.renewable * cp.sum(sum(self._renewable))
        self.exchange: Any = state.load_kw / base_kw - self._unserved + spilled - supply
        movable_kw = np.abs(state.load_kw) + state.available_kw.sum(axis=0) + size_kw(site)
        self.limit = np.minimum(site.connection.limit_kw * state.connected, movable_kw) / base_kw

    @property
    def commitments(self) -> list[Any]:
        return [on for _, on in self._generators]

    def _power(self, most_kw: Array | float) -> Any:
        return cp.Variable(self._steps, bounds=[np.zeros(self._steps), np.full(self._steps, most_kw / self.base_kw)])

    def _generator(self, unit: Generator, was_on: float) -> tuple[Any, Any]:
        power, on = self._power(unit.max_kw), cp.Variable(self._steps, boolean=True)
        self.constraints += [power >= unit.min_kw / self.base_kw * on, power <= unit.max_kw / self.base_kw * on]
        starts = cp.pos(cp.diff(cp.hstack([np.array([was_on]), on])))
        rate = unit.cost_per_kwh * self.base_kw * power + unit.running_cost_per_hour * on
        self.cost += cp.sum(self._hours * rate + unit.start_cost * starts)
        return power, on

    def _battery(self, unit: Battery, stored_kwh: float) -> Any:
        base_kw, base_kwh = self.base_kw, self.base_kw * self._hours
        charge, discharge = self._power(unit.charge_kw), self._power(unit.discharge_kw)
        discharging, stored = cp.Variable(self._steps, boolean=True), cp.Variable(self._steps + 1, nonneg=True)
        gain = unit.charge_efficiency * charge - discharge / unit.discharge_efficiency
        may_be_low = self._emergency or stored_kwh < unit.min_kwh - 1e-7 * base_kwh
        self.constraints += [
            stored[0] == stored_kwh / base_kwh,
            stored[1:] == unit.retention(self._hours) * stored[:-1] + gain,
            stored[1:] <= unit.capacity_kwh / base_kwh,
            stored[1:] >= unit.min_kwh / base_kwh * (discharging if may_be_low else 1),
            charge <= unit.charge_kw / base_kw * (1 - discharging),
            discharge <= unit.discharge_kw / base_kw * discharging,
        ]
        if unit.final_kwh is not None and self._emergency:
            self.concessions.append(cp.pos(unit.final_kwh / base_kwh - stored[-1]))
            self.slack_penalty += self.concessions[-1]
            self.final_shortfall += self.concessions[-1]
        elif unit.final_kwh is not None:
            self.constraints.append(stored[-1] >= unit.final_kwh / base_kwh)
        self.preference += np.full(self._steps, self._tie_break.battery_flow) @ (charge + discharge)
        self.preference += self._tie_break.final_charge * stored[-1]
        return charge - discharge

    def buy_and_sell(self, flow: Any, limit: Array, tariff: Tariff) -> None:
        """Bills `flow` at the main grid's prices. Only where exports pay more can it pay to do both at once."""
        most = limit * (1 - tariff.outage)
        bought, sold = self._power(most * self.base_kw), self._power(most * self.base_kw)
        self.constraints.append(flow == bought - sold)
        if (tempting := np.flatnonzero(tariff.export_price > tariff.import_price)).size:
            selling = cp.Variable(tempting.size, boolean=True)
            self.constraints += [
                bought[tempting] <= cp.multiply(most[tempting], 1 - selling),
                sold[tempting] <= cp.multiply(most[tempting], selling),
            ]
        self.cost += self._hours * self.base_kw * (tariff.import_price @ bought - tariff.export_price @ sold)
        self.preference += self._tie_break.tie_flow * cp.sum(bought + sold)

    def schedule(self) -> Schedule:
        def rows(expressions: Sequence[Any]) -> Array:
            return np.array([expression.value for expression in expressions]).reshape(-1, self._steps)

        on = rows(self.commitments).round() + 0.0
        return Schedule(
            renewable_kw=self.base_kw * rows(self._renewable),
            generator_kw=self.base_kw * rows([power for power, _ in self._generators]) * on,
            generator_on=on,
            battery_kw=self.base_kw * rows(self._batteries),
            shed_kw=self.base_kw * self._unserved.value,
            exchange_kw=self.base_kw * np.clip(self.exchange.value, -self.limit, self.limit),
        )


def size_kw(site: Site) -> float:
    batteries_kw = sum(max(unit.charge_kw, unit.discharge_kw) for unit in site.batteries)
    return batteries_kw + sum(unit.max_kw for unit in site.generators)


class _Solution(NamedTuple):
    """How a solve ended. The values are in the variables."""

    objective: float
    gap_left: float
    """If the search ran out of nodes."""
    exact: bool
    """Whether the bound meets the objective, so that even ties are broken."""


def _minimise(objective: Any, constraints: list[Any], gap: float = 1e-5, nodes: int = _MAX_NODES) -> _Solution | None:
    """Returns `None` if there is no solution."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    # HiGHS refuses one thread if other code in this process has started its scheduler with more.
    highspy.Highs.resetGlobalScheduler(True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.HIGHS, threads=1, mip_rel_gap=gap, mip_max_nodes=nodes)
    if problem.status in cp.settings.INF_OR_UNB:
        return None
    info: Any = problem.solver_stats.extra_stats
    exact = not problem.is_mixed_integer() or info.mip_gap <= 1e-10
    found = np.isfinite(info.objective_function_value)
    return _Solution(problem.value if found else np.inf, 0.0 if problem.status == cp.OPTIMAL else info.mip_gap, exact)


class CentralDispatcher:
    """Sees every microgrid's measurement and sets every device."""

    def __init__(self, setup: CentralSlice) -> None:
        self.setup = setup
        self.plans: dict[str, Plan] = {}

    def handle(self, event: Event) -> Iterator[Action]:
        if not isinstance(event, Measurement):
            return
        setup, step, tariff = self.setup, event.step, Tariff.read(event.values)
        states = {name: SiteState.read(event.values["sites"][name]) for name in setup.sites}
        if not self.plans or any(
            step - plan.step >= setup.replan_every or not plan.holds(step, states[name], tariff)
            for name, plan in self.plans.items()
        ):
            self.plans = self.plan(step, states, tariff, event.values)
            gap_warning = max(plan.gap_warning for plan in self.plans.values())
            yield Report(
                {"objective": float(sum(plan.cost.sum() for plan in self.plans.values()))}, degraded=gap_warning
            )
        set_points = {
            name: plan.set_points(
                step, setup.sites[name], states[name], setup.step_hours, as_published=setup.as_published
            )
            for name, plan in self.plans.items()
        }
        yield Apply({"sites": set_points})

    def plan(
        self, step: int, states: Mapping[str, SiteState], tariff: Tariff, values: Mapping[str, Any]
    ) -> dict[str, Plan]:
        """Nothing joins the microgrids, so each is a problem of its own."""
        return {name: self.optimise(step, {name: state}, tariff)[name] for name, state in states.items()}

    def connect(self, models: Sequence[SiteModel], tariff: Tariff) -> list[Any]:
        """Joins the tie lines to the main grid, and returns the constraints between microgrids."""
        for model in models:
            model.buy_and_sell(model.exchange, model.limit, tariff)
        return []

    def optimise(self, step: int, states: Mapping[str, SiteState], tariff: Tariff) -> dict[str, Plan]:
        """The plans of least total cost, each billed as if it dealt with the main grid only."""
        sites, hours = self.setup.sites, self.setup.step_hours
        base_kw = max(np.abs(state.load_kw).max() + size_kw(sites[name]) for name, state in states.items()) or 1.0
        base_money = base_kw * hours * (np.abs([tariff.import_price, tariff.export_price]).max() or 1.0)

        def build(emergency: bool) -> tuple[list[SiteModel], Any, list[Any]]:
            models = [SiteModel(self.setup, name, state, tariff, base_kw, emergency) for name, state in states.items()]
            constraints = self.connect(models, tariff) + [rule for model in models for rule in model.constraints]
            cost = sum(model.cost for model in models) / base_money
            if not self.setup.as_published:
                cost = _MAGNIFIED * (cost + sum(model.preference for model in models))
            return models, cost, constraints

        models, cost, constraints = build(emergency=False)
        best = _minimise(cost, constraints)
        if best is None or any(model.avoidable_shedding.value.sum() > 1e-6 for model in models):
            models, cost, constraints = build(emergency=True)
            slack_penalty = sum(model.slack_penalty for model in models)
            _minimise(slack_penalty, constraints)
            rationed = [part for model in models for part in model.concessions]
            if any(model.final_shortfall.value > 1e-6 for model in models):
                # Load for which a final charge was given up has to be served. Its price decides whose load that is.
                shedding: Any = sum(model.avoidable_shedding for model in models)
                rationed += [shedding] if shedding.variables() else []
            no_more = [part <= np.maximum(part.value, 0) for part in rationed]
            if (best := _minimise(cost, constraints + no_more)) is None:
                # The concessions are too tight by a rounding error, so the plan that needs them stands.
                best, cost, no_more = _minimise(slack_penalty, constraints), slack_penalty, []
            constraints += no_more
        assert best is not None
        schedules = [model.schedule() for model in models]
        if not (best.exact or self.setup.as_published):
            # The search stopped within its gap, which is wider than a tie. With the commitments kept it is quick.
            kept = [on == on.value.round() for model in models for on in model.commitments]
            polished = _minimise(cost, constraints + kept, 0.0, _TIE_NODES)
            if polished is not None and polished.objective <= best.objective:
                schedules = [model.schedule() for model in models]
        plans = {}
        for (name, state), schedule in zip(states.items(), schedules, strict=True):
            money = own_cost(sites[name], state, schedule, hours) + hours * tariff.cost_per_hour(schedule.exchange_kw)
            plans[name] = Plan(step, state, tariff, schedule, money, gap_warning_for(best.gap_left))
        return plans
