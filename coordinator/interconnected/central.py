"""`method: central`: one controller that knows everything and solves the global MIQP with bounded work."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ...base.record import Array
from ...models.interconnected.per_unit import POOR_GAP
from ...models.interconnected.set_points import set_points
from ...models.microgrid import SiteState
from ...protocol.controller import Action, Apply, Event, Measurement, Report
from ...protocol.interconnected import CentralSlice
from .central_model import GlobalProblem

_INTEGER_TOLERANCE = 1e-6
_SLOW_HEURISTICS = ("subnlp", "mpec", "nlpdiving", "multistart", "undercover", "alns", "rens", "rins", "crossover")
_SCIP = {
    **{f"heuristics/{name}/freq": -1 for name in _SLOW_HEURISTICS},
    # Clarabel settles the continuous part afterwards, so SCIP's own nonlinear solver is not needed.
    "nlp/disable": True,
    "branching/pscost/priority": 100_000,
    "presolving/maxrestarts": 0,
    "limits/gap": 1e-6,
    # Left alone, SCIP takes Ctrl-C for a limit on its search, and the run would go on with a worse plan.
    "misc/catchctrlc": False,
}


class CentralOperator:
    """Solves the global problem in each step, and sets the devices of every microgrid."""

    def __init__(self, setup: CentralSlice) -> None:
        self._setup = setup
        self._built_for: object = None
        self._last_switches: list[Array] = []

    def handle(self, event: Event) -> Iterator[Action]:
        if not isinstance(event, Measurement):
            return
        setup, values = self._setup, event.values
        shape = values["horizon"], values["open_lines"]
        if shape != self._built_for:
            self._built_for = shape
            self._convex, self._mixed = (GlobalProblem(setup, *shape, integer=integer) for integer in (False, True))
        states = [SiteState.read(values["microgrids"][name]) for name in setup.microgrids]
        if values["wants_objective"]:
            self._convex.set_parameters(states, relaxed=True)
            if _solved(self._convex, cp.CLARABEL) and self._convex.problem.status == cp.OPTIMAL:
                yield Report({"objective": self._convex.cost()})
        excess = self._plan(states)
        if excess is None:
            yield Apply({}, fallback=True)
            yield Report(degraded="the global problem could not be solved")
            return
        plans = zip(setup.microgrids, self._convex.schedules(), states, strict=True)
        base_kw, spills = setup.terms.base_kw, not setup.as_published
        yield Apply({name: set_points(plan, state, base_kw, spills=spills) for name, plan, state in plans})
        cost, trouble = self._convex.cost(), ""
        gap = excess / max(abs(cost), setup.terms.least_cost(setup.step_hours))
        if self._convex.problem.status != cp.OPTIMAL:
            trouble = "the global problem was solved only roughly"
        elif gap > POOR_GAP:
            trouble = f"the plan may lie {gap:.0%} above the best: raise tuning.node_limit"
        yield Report({"gap": gap, "bound": cost - excess}, trouble)

    def _plan(self, states: Sequence[SiteState]) -> float | None:
        """Leaves the plan in the convex problem, and returns how much more than the best plan it may cost."""
        convex, mixed = self._convex, self._mixed
        convex.set_parameters(states)
        if not _solved(convex, cp.CLARABEL):
            return None
        bound = convex.problem.value
        relaxed = [switch.value for switch in convex.switches]
        candidates: list[Sequence[Array]] = [[value.round() for value in relaxed]]
        if any(np.abs(value - value.round()).max() > _INTEGER_TOLERANCE for value in relaxed):
            # A search that is cut short often misses what the last step's found, so that plan competes too.
            if self._last_switches:
                moved_on = zip(self._last_switches, relaxed, strict=True)
                candidates += zip(*(_continuations(last, len(now)) for last, now in moved_on), strict=True)
            mixed.set_parameters(states)
            if _solved(mixed, cp.SCIP, scip_params={**_SCIP, "limits/totalnodes": self._setup.node_limit}):
                search = mixed.problem.solver_stats.extra_stats["model"]
                bound = max(bound, mixed.problem.value - (search.getPrimalbound() - search.getDualbound()))
                candidates.append([switch.value.round() for switch in mixed.switches])
            candidates.sort(key=lambda switches: self._cost_with(states, switches))
            if self._cost_with(states, candidates[0]) == np.inf:
                return None
        self._last_switches = list(candidates[0])
        return convex.money(max(convex.problem.value - bound, 0.0))

    def _cost_with(self, states: Sequence[SiteState], switches: Sequence[Array]) -> float:
        self._convex.set_parameters(states, switches)
        return float(self._convex.problem.value) if _solved(self._convex, cp.CLARABEL) else np.inf


def _continuations(switch: Array, steps: int) -> tuple[Array, ...]:
    """The last step's decisions as they were, and one step on with the newest step off or like its neighbour."""
    return tuple(np.resize(values, steps) for values in (switch, [*switch[1:], 0.0], [*switch[1:], switch[-1]]))


def _solved(model: GlobalProblem, solver: str, **options: Any) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.problem.solve(solver=solver, **options)
        except cp.SolverError:
            return False
    return model.problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)
