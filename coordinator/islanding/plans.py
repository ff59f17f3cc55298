"""What the islanding coordinator knows of each household: its newest plan, and whether it is answering."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.record import Array
from ...models.horizon import shifted
from ...protocol.islanding import Plan


@dataclass(frozen=True)
class JointPlan:
    """One plan of each household. Each can follow its own, so plans of different rounds may be accepted together."""

    demand_kw: Array
    rounds: Mapping[str, int]
    mean_kw: Array


class HouseholdPlans:
    """Each household's newest plan. A silent one is a fixed load: its last accepted plan, or the others' mean."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.present: dict[str, None] = {}
        """Who is answering in this step. A dict, for its fixed order."""
        self.mean_kw: Array = np.zeros(0)
        """z̄, stand-ins included."""
        self._row = {name: row for row, name in enumerate(names)}
        self._known = np.zeros(len(names), dtype=bool)
        self._demand_kw: Array = np.zeros((len(names), 1))
        self._rounds: dict[str, int] = {}
        self._step = 0

    @property
    def complete(self) -> bool:
        return len(self.present) == len(self.names)

    def begin(self, step: int, horizon: int) -> None:
        self._demand_kw = shifted(self._demand_kw, step - self._step, horizon)
        self._step = step
        self._rounds = {}
        self.present = {}

    def update(self, plans: Mapping[str, Plan]) -> None:
        """Stores each sender's newest plan; the sender is present from here on."""
        if not plans:
            return
        self._demand_kw = self._with(plans)
        self._rounds = self._rounds | {name: plan.round for name, plan in plans.items()}
        if not self.complete:
            self.present = dict.fromkeys(name for name in self.names if name in self.present or name in plans)
            self._known[[self._row[name] for name in plans]] = True
        self.mean_kw = self._mean(self._demand_kw)

    def is_news(self, name: str, plan: Plan) -> bool:
        return plan.round > self._rounds.get(name, 0)

    def mean_with(self, plans: Mapping[str, Plan]) -> Array:
        """z̄ if these plans replaced their senders' newest."""
        return self._mean(self._with(plans)) if plans else self.mean_kw

    def joint(self) -> JointPlan:
        return JointPlan(self._demand_kw, self._rounds, self.mean_kw)

    def settle(self, joint: JointPlan) -> None:
        """Makes the accepted plans the stand-ins of later steps."""
        self._demand_kw = joint.demand_kw

    def _with(self, plans: Mapping[str, Plan]) -> Array:
        """A new array each time, because a `JointPlan` keeps the old one."""
        if len(plans) == len(self.names):
            return np.concatenate([plans[name].demand_kw for name in self.names]).reshape(len(plans), -1)
        demand_kw = self._demand_kw.copy()
        demand_kw[[self._row[name] for name in plans]] = [plan.demand_kw for plan in plans.values()]
        return demand_kw

    def _mean(self, demand_kw: Array) -> Array:
        mean_kw: Array = (demand_kw if self.complete else demand_kw[self._known]).mean(axis=0)
        return mean_kw
