"""What controllers report of their plans. A controller may be a user's own, so nothing here is taken on trust."""

from collections.abc import Mapping
from math import isfinite
from typing import Any, TypeGuard

import numpy as np

from ...base.record import Array
from ...models.islanding.objective import unevenness
from ...protocol.messages import COORDINATOR
from ...scenarios.schemas.islanding import IslandingScenario
from ..base import Architecture
from .switch import Promise


class ReportedPlans:
    """Adds up the objective of the first agreed plan from the parts that each party knows."""

    def __init__(self, scenario: IslandingScenario, architecture: Architecture) -> None:
        self._alone, self._peers = architecture == "alone", architecture == "peer_to_peer"
        self._promises: dict[str, Promise] = {}
        self.objective: float | None = None
        self._scenario = scenario
        self._unevenness: float | None = None
        self._private_costs: dict[str, float] = {}
        self._lone_plans: dict[str, Array] = {}

    def take(self, name: str, values: Mapping[str, Any]) -> Promise | None:
        """Returns the promise that the report holds. Without a coordinator, that is the least of all households'."""
        if self.objective is None:
            if _is_number(cost := values.get("private_cost")):
                self._private_costs[name] = cost
            if name == COORDINATOR and _is_number(uneven := values.get("unevenness")):
                self._unevenness = uneven
            plan_kw = values.get("demand_kw")
            if self._alone and isinstance(plan_kw, np.ndarray) and np.isfinite(plan_kw).all():
                self._lone_plans[name] = plan_kw
        steps, rounds = values.get("islanding_steps"), values.get("rounds")
        if type(steps) is not int or steps < 0 or not (name == COORDINATOR or self._peers):
            return None
        promise = Promise(steps, values.get("proved") is True, rounds if type(rounds) is int else 0)
        if not self._peers:
            return promise
        self._promises[name] = promise
        if len(promises := self._promises.values()) < len(self._scenario.households):
            return None
        proved = all(other.proved and other.steps == steps for other in promises)
        return Promise(min(other.steps for other in promises), proved, max(other.rounds for other in promises))

    def forget_promises(self) -> None:
        self._promises.clear()

    def end_step(self) -> None:
        plans = [self._lone_plans[home.name] for home in self._scenario.households if home.name in self._lone_plans]
        if len(plans) == len(self._scenario.households) and len({plan.shape for plan in plans}) == 1:
            self._unevenness = unevenness(np.mean(plans, axis=0), range(0), self._scenario.target_kw)
        if self.objective is None and self._unevenness is not None:
            self.objective = self._unevenness + sum(sorted(self._private_costs.values()))
        self._private_costs.clear()
        self._lone_plans.clear()
        self.forget_promises()


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float) and isfinite(value)
