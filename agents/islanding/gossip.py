"""`method: gossip`: households that plan together without a coordinator. It uses only Gridlet's public names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridlet import (
    Action,
    Apply,
    Event,
    HouseholdProblem,
    LocalPlan,
    Measurement,
    PlanReport,
    Received,
    Report,
    Timer,
)

from .gossip_planner import Outcome, Planner, Vector
from .gossip_sums import Algorithm, SumTree


class GossipHousehold:
    """Plans with all households that its neighbours can reach. Until they agree, it follows a fallback."""

    def __init__(self, setup: Any) -> None:
        self._setup = setup
        self._actions: list[Action] = []
        self._tree = SumTree(setup, self._negotiate, self._actions.append)
        self._power_kw: Vector = np.zeros(0)
        """The batteries' power in the last agreed plan, from this step on."""
        self._due_step = 0
        self._outage = False
        self._wary = False
        """Whether a negotiation before this disconnection fell short, so that the batteries should be filled."""

    def handle(self, event: Event) -> Sequence[Action]:
        self._tree.links.now_ms = event.time_ms
        if isinstance(event, Measurement):
            self._measure(event)
        elif isinstance(event, Received | Timer):
            self._tree.handle(event)
        actions, self._actions[:] = list(self._actions), []
        return actions

    def _measure(self, measurement: Measurement) -> None:
        tree, values = self._tree, measurement.values
        changed = measurement.step == tree.step or values["outage"] != self._outage
        if measurement.step != tree.step:
            self._power_kw = self._power_kw[measurement.step - tree.step :]
            tree.begin_step(measurement.step)
        self._values, self._outage = values, values["outage"]
        self._wary &= values["off_grid_in"] is not None
        self._problem = HouseholdProblem(self._setup, values)
        self._plan = self._earlier_plan() if len(self._power_kw) else self._own_plan()
        self._applied = self._plan
        if changed or measurement.step >= self._due_step or not len(self._power_kw):
            tree.start_wave(measurement.round)
        else:
            self._actions.append(Apply(self._plan.set_points))

    def _earlier_plan(self) -> LocalPlan:
        demand_kw = np.array(self._values["net_load_kw"])
        demand_kw[: len(self._power_kw)] += self._power_kw[: len(demand_kw)]
        return self._problem.nearest(demand_kw)

    def _own_plan(self) -> LocalPlan:
        """Flattens the household's own demand, fills its batteries for a disconnection, and then supplies itself."""
        values = self._values
        demand_kw = np.full(len(values["net_load_kw"]), values["net_load_kw"].mean())
        demand_kw[slice(*values["window"] or (0,))] = 0.0
        return self._problem.nearest(demand_kw, full_in=values["off_grid_in"])

    def _negotiate(self) -> Algorithm:
        """Runs the planner on the tree's sums, and tells it when rounds or time run out."""
        setup, tree = self._setup, self._tree
        self._due_step = tree.step
        self._actions.append(Apply(self._applied.set_points, fallback=True))
        deadline_ms = tree.step * setup.step_hours * 3_600_000 + setup.deadline_ms
        planner, round_ms, settled_round = Planner(setup, self._values, self._problem, self._plan), 0.0, 0
        rounds = planner.run()
        share, outcome = next(rounds), None
        while outcome is None:
            self._plan, began_ms = planner.plan, tree.links.now_ms
            self._actions.append(PlanReport(planner.plan.import_kw, planner.plan.cost))
            late = deadline_ms - began_ms < max(setup.deadline_ms / 8, 3 * round_ms)
            hurried = late or tree.round >= setup.tuning.max_rounds
            total = yield share._replace(hurried=int(hurried), wary=int(self._wary))
            round_ms = tree.links.now_ms - began_ms
            settled_round = tree.round if planner.searching else settled_round
            try:
                share = rounds.send(total)
            except StopIteration as stop:
                outcome = stop.value
            if tree.parent is None:
                self._actions.append(replace(planner.row, round=tree.round))
        self._follow(outcome, settled_round, searched=not planner.searching)

    def _follow(self, outcome: Outcome, settled_round: int, *, searched: bool) -> None:
        setup, values, step = self._setup, self._values, self._tree.step
        apart = outcome.homes < len(setup.households)
        trouble = [outcome.shortfall]
        if apart:
            trouble.append(f"it could plan with only {outcome.homes} of the {len(setup.households)} households")
        if not outcome.plan.accurate:
            trouble.append("OSQP stopped short of its accuracy, so the plan may not be the best")
        # All households of a part know the same, so its root speaks for them.
        for sentence in filter(None, trouble if self._tree.parent is None else trouble[1 + apart :]):
            self._actions.append(Report(degraded=sentence))
        plan = outcome.plan
        if outcome.shortfall and values["off_grid_in"] is not None:
            # Plans that were cut short may leave no margin for the disconnection.
            self._wary = True
            plan = self._problem.nearest(plan.import_kw, full_in=values["off_grid_in"])
        self._plan = self._applied = plan
        self._power_kw = plan.import_kw - values["net_load_kw"] if values["connected"] else np.zeros(0)
        self._due_step = step + (0 if any(trouble) else setup.replan_every)
        switch: dict[str, int | None] = {}
        if window := values["window"]:
            # Unless the length holds for the whole street, the switch stays open until the batteries fall short.
            switch["reconnect_step"] = step + window[0] + outcome.length if searched and not apart else None
            promise = {"islanding_steps": outcome.length, "proved": outcome.proved and not apart}
            self._actions.append(Report(promise | {"rounds": settled_round}))
        self._actions += [Apply({**plan.set_points, **switch}), PlanReport(plan.import_kw, plan.cost)]
