"""`MicrogridProblem` in the `interconnected` scheme."""

from dataclasses import replace

from ...base.record import Array
from ...models.interconnected.set_points import set_points
from ...models.local_plan import LocalPlan
from ...models.microgrid import SiteState
from ...protocol.interconnected import MicrogridSlice
from .planner import LocalSolver


class PricedQp:
    """Hans et al.'s local problems. Costs, the price and the proximal term are all discounted."""

    def __init__(self, setup: MicrogridSlice, state: SiteState) -> None:
        self._setup, self._state = setup, state
        self._solver = LocalSolver(setup.site, setup.terms, setup.step_hours, setup.node_limit)

    def solve(self, price_per_kwh: Array, rho: float, target_kw: Array) -> LocalPlan:
        import_kw = self._solver.propose(self._state, target_kw, price_per_kwh, rho)
        cost = None if import_kw is None else self._solver.relaxed_cost(self._state, import_kw)
        if import_kw is None or cost is None:
            return replace(self.follow(target_kw), accurate=False)
        return LocalPlan(import_kw, cost, lambda: self.follow(import_kw).set_points)

    def follow(self, import_kw: Array) -> LocalPlan:
        setup, state = self._setup, self._state
        schedule = self._solver.commit(state, import_kw * state.connected)
        if schedule is None:
            return LocalPlan(import_kw, 0.0, lambda: {"exchange_kw": import_kw[0]}, accurate=False)
        costs = [self._solver.cost_in(schedule, step) for step in range(state.horizon)]
        values = set_points(schedule, state, setup.terms.base_kw, spills=not setup.as_published)
        return LocalPlan(schedule.exchange_kw, float(setup.terms.discounts(state.horizon) @ costs), lambda: values)
