"""A microgrid's part in the review of a negotiation: its plan alone, its best response, and how plans compare."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...models.microgrid import Schedule
from ...models.plan import Plan, Tariff, gap_warning_for, own_cost
from ...models.priorities import CRITICAL_LOAD, OTHER_LOAD, PEERS_LOAD, worth_serving
from ...protocol.trading import Improve, Proposal, Quote, Terms, TraderSlice
from ..dispatch.milp import DispatchProgram, Slack
from ..dispatch.planner import Planner
from ..dispatch.solver import DispatchSolver
from .quotes import Commitments, Quoter
from .subproblem import Bid

_SURPLUS_COST = 1e-4
"""As a share of a typical price. It only makes a microgrid curtail its own surplus rather than leave it to others."""


class Proposer:
    """Serves one measurement."""

    def __init__(self, setup: TraderSlice, planner: Planner) -> None:
        self._setup, self._planner = setup, planner
        self._alone: Plan | None = None
        self._commitments = Commitments()
        self._quoter: Quoter | None = None

    def alone(self, terms: Terms) -> Bid:
        plan = self._plan_alone()
        return self._without_trades(terms, plan.schedule, plan.gap_warning)

    def quote(self, request: Quote) -> Bid:
        if self._quoter is None or not self._quoter.serves(request):
            self._quoter = Quoter(self._setup.site, self._planner.state, self._setup.step_hours, request)
        schedule = self._quoter.plan(request.price_per_kwh, self._commitments.decisions(request))
        return self._without_trades(request, schedule, gap_warning_for(self._quoter.gap_left))

    def proposal(self, bid: Bid) -> Proposal:
        alone = self._plan_alone().schedule
        shortage_kwh, cost = np.subtract(self._appraise(bid.schedule), self._appraise(alone))
        shed_kwh, final_shortfall_kwh = np.subtract(self._given_up_kwh(bid.schedule), self._given_up_kwh(alone))
        return Proposal(
            step=bid.terms.step,
            round=bid.terms.round,
            exchange_kw=bid.schedule.exchange_kw,
            extra_cost=float(cost),
            extra_shortage_kwh=float(shortage_kwh),
            extra_shed_kwh=float(shed_kwh),
            extra_final_shortfall_kwh=float(final_shortfall_kwh),
            commitment=self._commitments.number(bid.schedule),
            fitting=self._commitments.fitting(bid.terms) if isinstance(bid.terms, Quote) else (),
        )

    def best_response(self, request: Improve, last: Bid) -> Bid:
        """Minimises the own cost plus the main grid's bill for the whole node.

        An import costs the export price for as long as it only uses up the others' surplus, and the import price
        beyond that. Likewise an export earns the import price for as long as it covers their demand.
        """
        site, state, tariff = self._setup.site, self._planner.state, Tariff.read(vars(request))
        tie_kw = np.full(state.horizon, site.connection.limit_kw * state.connected)
        program = DispatchProgram(site, state, self._setup.step_hours, tie_kw, tariff, segments=2)
        prices = np.array([tariff.export_price, tariff.import_price]) * (1 - tariff.outage)
        imports_kw, exports_kw = (
            _split(program.most_import_kw, -request.others_kw),
            _split(program.most_export_kw, request.others_kw),
        )
        program.price(imports_kw, prices, exports_kw, prices[::-1])
        _balance_outage(program, tariff.outage > 0, request.others_kw)
        solver = DispatchSolver(program)
        schedule = program.schedule(solver.best(last.schedule.generator_on))
        gap_warning = gap_warning_for(solver.gap_left)
        return replace(
            last, terms=request, schedule=schedule, own_cost=self._own_cost(schedule), gap_warning=gap_warning
        )

    def _without_trades(self, terms: Terms, schedule: Schedule, gap_warning: str) -> Bid:
        no_trades_kw = np.zeros((1, len(schedule.exchange_kw)))
        return Bid(terms, schedule, no_trades_kw, no_trades_kw, self._own_cost(schedule), gap_warning)

    def _plan_alone(self) -> Plan:
        if self._alone is None or not self._planner.holds(self._alone):
            self._alone = self._planner.plan_from_here()
        return self._alone

    def _own_cost(self, schedule: Schedule) -> Array:
        return own_cost(self._setup.site, self._planner.state, schedule, self._setup.step_hours)

    def _appraise(self, schedule: Schedule) -> tuple[float, float]:
        """The shortage in kWh, and the cost at the main grid's prices. No load is counted in both."""
        state, hours, price = self._planner.state, self._setup.step_hours, self._setup.site.shed_cost_per_kwh
        lost_kwh = hours * np.maximum(schedule.shed_kw - np.maximum(state.load_kw - state.critical_kw, 0), 0).sum()
        bill = hours * self._planner.tariff().cost_per_hour(schedule.exchange_kw)
        cost = float((self._own_cost(schedule) + bill).sum())
        if price is None:
            return lost_kwh + OTHER_LOAD / CRITICAL_LOAD * (hours * schedule.shed_kw.sum() - lost_kwh), cost
        return lost_kwh, cost - price * lost_kwh

    def _given_up_kwh(self, schedule: Schedule) -> tuple[float, float]:
        """The load with a price that is shed although it is worth serving, and the final charge that is missed."""
        site, state, hours = self._setup.site, self._planner.state, self._setup.step_hours
        shed_kwh = shortfall_kwh = 0.0
        if site.shed_cost_per_kwh is not None:
            shed_kwh = hours * float(worth_serving(site, state, self._planner.tariff()) @ schedule.shed_kw)
        for unit, stored_kwh, battery_kw in zip(site.batteries, state.stored_kwh, schedule.battery_kw, strict=True):
            for kw in battery_kw:
                stored_kwh = unit.stored_after(stored_kwh, max(kw, 0.0), max(-kw, 0.0), hours)
            shortfall_kwh += max((unit.final_kwh or 0.0) - stored_kwh, 0.0)
        return shed_kwh, shortfall_kwh


def _split(most_kw: Array, first_kw: Array) -> Array:
    """The widths of two segments, of which the first reaches to `first_kw`."""
    first_kw = np.clip(first_kw, 0, most_kw)
    return np.array([first_kw, most_kw - first_kw])


def _balance_outage(program: DispatchProgram, down: NDArray[np.bool_], others_kw: Array) -> None:
    """Without the main grid, import − export + others = deficit − surplus. A deficit is somebody's critical load."""
    shape, others = (int(down.sum()),), others_kw[down] / program.unit_kw
    surplus, deficit = program.add_columns(shape, np.inf, cost=_SURPLUS_COST), program.add_columns(shape, 0)
    flows = [(1, program.imported[:, down]), (-1, program.exported[:, down]), (1, surplus), (-1, deficit)]
    program.add_rows(shape, flows, lower=-others, upper=-others)
    program.upper[program.dumped] = program.most_dumped * down
    most = np.maximum(others + program.most_import_kw[down] / program.unit_kw, 0)
    program.emergency.append(Slack(deficit, most, PEERS_LOAD * (1 + 1e-2 * program.earliness[down])))
