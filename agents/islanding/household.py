"""A household of the islanding scheme: Phase 1 of Braun et al.'s Algorithm 1."""

from collections.abc import Sequence

import numpy as np

from ...base.record import Array
from ...protocol.controller import WANTS_PLANS, Action, Apply, Event, Measurement, PlanReport, Received, Report, Send
from ...protocol.islanding import Accept, HouseholdSlice, Plan, Signal
from ...protocol.messages import COORDINATOR, Ack
from .battery_projection import kernel
from .storage import HomeStorage, Schedules


def warm_up() -> None:
    kernel()


class Household:
    """Answers signals with plans. Hearing nothing, it follows its last accepted plan, then looks after itself."""

    def __init__(self, setup: HouseholdSlice) -> None:
        self._storage = HomeStorage(setup.batteries, setup.step_hours, setup.solver)
        self._replan_every = setup.replan_every
        self._step = -1
        self._net_load_kw: Array = np.zeros(0)
        self._power_kw: Array = np.zeros(0)
        """All batteries together, in the plan that the next signal moves."""
        self._own_supply: dict[str, list[float]] | None = None
        """The set points while the household's own connection is open."""
        self._offered: dict[int, Schedules] = {}
        self._inaccurate: set[int] = set()
        self._round = 0
        self._answer: Sequence[Action] = ()
        self._closed_round = 0
        self._accepted: Schedules = ()
        self._accepted_steps = range(0)
        self._off_grid_step: int | None = None
        """When the disconnection begins that the newest signal told of."""

    def handle(self, event: Event) -> Sequence[Action]:
        if type(event) is Received:
            message = event.message
            if message.step == self._step:
                if type(message) is Signal:
                    return self._answer_signal(message)
                if type(message) is Accept:
                    return self._follow(message)
        elif type(event) is Measurement:
            return self._measure(event)
        return ()

    def _measure(self, measurement: Measurement) -> Sequence[Action]:
        values, storage = measurement.values, self._storage
        grid_changed = measurement.step == self._step
        self._step, self._reports_plans = measurement.step, WANTS_PLANS in values
        self._round = self._closed_round = measurement.round if grid_changed else 0
        self._answer = ()
        self._offered.clear()
        self._inaccurate.clear()
        self._net_load_kw = net_load_kw = values["net_load_kw"]
        storage.stored_kwh = values["stored_kwh"]
        self._own_supply = None if values["connected"] else storage.self_supply(net_load_kw[0])

        has_plan = self._step in self._accepted_steps
        age = self._step - self._accepted_steps.start
        if has_plan:
            schedules: Schedules = [schedule[age:] for schedule in self._accepted]
        else:
            schedules = self._own_plan()
        self._power_kw = np.zeros(len(net_load_kw))
        for schedule in schedules:
            self._power_kw[: len(schedule)] += schedule

        if self._own_supply is not None:
            set_points = self._own_supply
        elif values["islanded"] and not has_plan:
            set_points = storage.self_supply(net_load_kw[0])
        else:
            set_points = storage.set_points(schedules)
        return (Apply(set_points, fallback=grid_changed or not has_plan or age >= self._replan_every),)

    def _own_plan(self) -> Schedules:
        """Flattens the household's own demand, and fills its batteries for a disconnection that it has heard of."""
        full_in = max((self._off_grid_step or 0) - self._step, 0) or None
        return self._storage.nearest(self._net_load_kw.mean() - self._net_load_kw, full_in=full_in)

    def _hear_of_disconnection(self, signal: Signal) -> Sequence[Action]:
        """Returns new fallback set points if the news changes them, in case no plan is accepted in this step."""
        step = signal.off_grid_in and signal.step + signal.off_grid_in
        is_news, self._off_grid_step = step != self._off_grid_step, step
        if not (is_news and step) or self._step in self._accepted_steps or self._own_supply is not None:
            return ()
        return (Apply(self._storage.set_points(self._own_plan()), fallback=True),)

    def _answer_signal(self, signal: Signal) -> Sequence[Action]:
        round_ = signal.round
        if round_ <= self._round:
            # Solving a repeated signal again would move the plan twice.
            return self._answer if round_ == self._round else ()
        storage, full_in = self._storage, signal.off_grid_in if signal.fill else None
        fallback = self._hear_of_disconnection(signal) if not self._answer else ()
        if signal.probe:
            schedules = storage.cheapest(signal.pi_kw)
        else:
            schedules = self._offered[round_] = storage.nearest(self._power_kw - signal.pi_kw, signal.rho, full_in)
            if storage.inaccurate:
                self._inaccurate.add(round_)
        power_kw = schedules[0] if len(schedules) == 1 else sum(schedules, np.zeros(len(signal.pi_kw)))
        if not signal.probe:
            self._power_kw = power_kw
        demand_kw = self._net_load_kw + power_kw if self._own_supply is None else np.zeros(len(power_kw))
        self._round = round_
        self._answer = (Send(COORDINATOR, Plan(step=self._step, round=round_, demand_kw=demand_kw)),)
        if self._reports_plans and not signal.probe:
            return (*self._answer, *fallback, *self._plan_report(schedules))
        return (*self._answer, *fallback) if fallback else self._answer

    def _plan_report(self, schedules: Schedules) -> Sequence[Action]:
        if self._own_supply is not None:
            return (PlanReport(np.zeros(len(self._net_load_kw))),)
        return (PlanReport(sum(schedules, self._net_load_kw), self._storage.cost(schedules)),)

    def _follow(self, accept: Accept) -> Sequence[Action]:
        schedules = self._offered.get(accept.plan_round)
        if schedules is None or accept.round < self._closed_round:
            return ()
        actions: list[Action] = [Send(COORDINATOR, Ack(step=self._step, round=accept.round))]
        if accept.round == self._closed_round:
            return actions
        self._closed_round = accept.round
        if self._reports_plans:
            actions += self._plan_report(schedules)
        if self._own_supply is not None:
            self._accepted_steps = range(0)
            return [*actions, Apply(self._own_supply)]
        self._accepted = schedules
        self._accepted_steps = range(self._step, self._step + len(self._net_load_kw))
        actions.append(Apply(self._storage.set_points(schedules)))
        if cost := self._storage.cost(schedules):
            actions.append(Report({"private_cost": cost}))
        if accept.plan_round in self._inaccurate:
            actions.append(Report(degraded="OSQP stopped short of its accuracy, so the plan may not be the best"))
        return actions
