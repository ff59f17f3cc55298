"""A microgrid that trades over a transmission network, and keeps its devices and its load to itself."""

from collections.abc import Iterator

import numpy as np

from ...base.record import Array
from ...models.devices import LIMIT_TOLERANCE
from ...models.horizon import shifted
from ...models.interconnected.set_points import set_points
from ...models.microgrid import SiteState
from ...protocol.controller import (
    WANTS_PLANS,
    Action,
    Apply,
    Event,
    Measurement,
    PlanReport,
    Received,
    Report,
    Send,
    SetTimer,
    Timer,
)
from ...protocol.interconnected import Accept, Branch, Check, MicrogridSlice, Proposal, Target
from ...protocol.messages import COORDINATOR, Ack
from ...protocol.timeout import time_left_ms
from .commitments import Commitments
from .planner import LocalSolver

_FALLBACK = "fallback"


class MicrogridController:
    """Answers targets, and runs at the accepted exchange. With none accepted for this step it runs at zero."""

    def __init__(self, setup: MicrogridSlice) -> None:
        self._setup = setup
        self._solver = LocalSolver(setup.site, setup.terms, setup.step_hours, setup.node_limit)
        # Each solve starts from the last, so pricing plans on the same solver would change the run.
        self._pricer = LocalSolver(setup.site, setup.terms, setup.step_hours, setup.node_limit)
        self._step = self._newest_round = -1
        self._accepted: Accept | None = None
        self._proposal: Proposal | None = None
        self._wants_objective = True
        self._planned_on: Array | None = None
        """The commitments of the plan that was last applied."""

    def handle(self, event: Event) -> Iterator[Action]:
        if isinstance(event, Measurement):
            yield from self._measure(event)
        elif isinstance(event, Timer):
            yield from self._run(None, fallback=True)
        elif isinstance(event, Received):
            message = event.message
            if message.step != self._step or message.round < self._newest_round:
                return
            self._newest_round = message.round
            if isinstance(message, Target):
                yield from self._answer(message)
            elif isinstance(message, Check | Branch):
                yield from self._help_search(message)
            elif isinstance(message, Accept):
                yield from self._accept(message)

    def _measure(self, measurement: Measurement) -> Iterator[Action]:
        self._state = SiteState.read(measurement.values)
        if self._planned_on is not None:
            self._planned_on = shifted(self._planned_on, measurement.step - self._step, self._state.horizon)
        if measurement.step != self._step:
            self._step, self._newest_round, self._accepted = measurement.step, -1, None
        self._commitments = Commitments(self._solver, self._state, self._setup.terms.base_kw, self._planned_on)
        self._relaxed_kw: Array | None = None
        """The outcome of the relaxed negotiation, which is the first exchange to be checked after it."""
        self._wants_objective = measurement.values["wants_objective"]
        self._reports_plans = WANTS_PLANS in measurement.values
        self._proposal = None
        if not (self._setup.trades and self._state.connected):
            self._accepted = None
            yield from self._run(None)
        elif self._accepted is not None:
            yield from self._run(self._accepted.target_kw)
        else:
            yield from self._prepare_fallback(measurement.time_ms)

    def _prepare_fallback(self, now_ms: float) -> Iterator[Action]:
        """Most steps end in agreement, so the plan for running alone is only made once half the time has gone."""
        setup = self._setup
        left_ms = time_left_ms(setup, self._step, now_ms)
        if left_ms > 2 * setup.round_timeout_ms:
            yield SetTimer(_FALLBACK, left_ms / 2)
        else:
            yield from self._run(None, fallback=True)

    def _answer(self, target: Target) -> Iterator[Action]:
        if self._accepted is not None:
            if target.round == self._accepted.round:
                return
            self._accepted = None
            yield from self._run(None, fallback=True)
        self._relaxed_kw = None
        if self._proposal is None or self._proposal.round != target.round:
            exchange_kw = self._solver.propose(self._state, target.target_kw, target.price_per_kwh, target.rho)
            if exchange_kw is None:
                yield Report(degraded=f"{self._setup.name} could not solve its relaxed problem")
                return
            self._proposal = Proposal(step=self._step, round=target.round, exchange_kw=exchange_kw)
            yield from self._report_plan(exchange_kw)
        yield Send(COORDINATOR, self._proposal)

    def _report_plan(self, exchange_kw: Array) -> Iterator[Action]:
        """The scheme's objective is that of the relaxed problem, so the search's plans are not reported."""
        if self._reports_plans and (cost := self._pricer.relaxed_cost(self._state, exchange_kw)) is not None:
            yield PlanReport(exchange_kw, cost)

    def _help_search(self, request: Check | Branch) -> Iterator[Action]:
        if isinstance(request, Check) and self._relaxed_kw is None:
            self._relaxed_kw = request.target_kw
        if (reply := self._commitments.answer(request)) is None:
            yield Report(degraded=f"{self._setup.name} could not solve its relaxed problem")
        else:
            yield Send(COORDINATOR, reply)

    def _accept(self, accept: Accept) -> Iterator[Action]:
        if self._state.connected and (self._accepted is None or self._accepted.round != accept.round):
            self._accepted = accept
            yield from self._run(accept.target_kw)
        yield Send(COORDINATOR, Ack(step=self._step, round=accept.round))

    def _run(self, agreed_kw: Array | None, *, fallback: bool = False) -> Iterator[Action]:
        setup, state = self._setup, self._state
        yield SetTimer(_FALLBACK, None)
        schedule = self._commitments.checked_plan(agreed_kw) or self._solver.commit(state, agreed_kw)
        if schedule is None:
            yield Apply({"exchange_kw": 0.0 if agreed_kw is None else agreed_kw[0]}, fallback=True)
            yield Report(degraded=f"{setup.name} could not solve its mixed-integer problem")
            return
        self._planned_on = schedule.generator_on
        yield Apply(set_points(schedule, state, setup.terms.base_kw, spills=not setup.as_published), fallback)
        deviation_kw = 0.0 if agreed_kw is None else float(schedule.exchange_kw[0] - agreed_kw[0])
        beliefs: dict[str, float | None] = {"deviation_kw": deviation_kw}
        if self._wants_objective:
            relaxed_kw = agreed_kw if agreed_kw is None or self._relaxed_kw is None else self._relaxed_kw
            beliefs["objective"] = None if fallback else self._solver.relaxed_cost(state, relaxed_kw)
            if not fallback:
                yield from self._report_plan(np.zeros(state.horizon) if relaxed_kw is None else relaxed_kw)
        missed = abs(deviation_kw) > LIMIT_TOLERANCE * setup.terms.base_kw
        why = f"{setup.name} cannot keep its agreed exchange, and is {deviation_kw:+.4g} kW off" if missed else ""
        yield Report(beliefs, why)
