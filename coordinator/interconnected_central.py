"""`method: central`: one controller that knows everything and solves the global MIQP with bounded work."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ..models.microgrid import Outlook
from ..protocol.controller import Action, Apply, Event, Measurement, Report
from ..protocol.interconnected import CentralSlice
from .interconnected_global import GlobalProblem

_WHOLE = 1e-6
PARAMS = {}


class Central:
    def __init__(self, setup: CentralSlice) -> None:
        self._setup = setup
        self._built_for: object = None

    def handle(self, event: Event) -> Iterator[Action]:
        if not isinstance(event, Measurement):
            return
        setup, values = self._setup, event.values
        shape = values["horizon"], values["open_lines"]
        if shape != self._built_for:
            self._built_for = shape
            self._convex, self._mixed = (GlobalProblem(setup, *shape, integer=integer) for integer in (False, True))
        outlooks = [Outlook.read(values["microgrids"][name]) for name in setup.microgrids]
        if values["wants_objective"]:
            self._convex.face(outlooks, relaxed=True)
            if _solved(self._convex, cp.CLARABEL):
                yield Report({"objective": self._convex.cost()})
        gap = self._plan(outlooks)
        if gap is None:
            yield Apply({}, fallback=True)
            yield Report(degraded="the global problem could not be solved")
            return
        plans = zip(setup.microgrids, self._convex.schedules(), outlooks, strict=True)
        yield Apply({name: plan.set_points(0, outlook.available_kw) for name, plan, outlook in plans})
        yield Report({"gap": gap})

    def _plan(self, outlooks: Sequence[Outlook]) -> float | None:
        """Leaves the plan in the convex problem, and returns how far from the best it may be, as a share."""
        convex, mixed = self._convex, self._mixed
        convex.face(outlooks)
        if not _solved(convex, cp.CLARABEL):
            return None
        bound = convex.problem.value
        switches = [switch.value for switch in convex.switches]
        if any(np.abs(value - value.round()).max() > _WHOLE for value in switches):
            mixed.face(outlooks)
            if _solved(mixed, cp.SCIP, scip_params={**PARAMS, "limits/totalnodes": self._setup.node_limit}):
                search = mixed.problem.solver_stats.extra_stats["model"]
                bound = max(bound, mixed.problem.value - (search.getPrimalbound() - search.getDualbound()))
                switches = [switch.value for switch in mixed.switches]
            convex.face(outlooks, [value.round() for value in switches])
            if not _solved(convex, cp.CLARABEL):
                return None
        return float(max(convex.problem.value - bound, 0.0) / max(abs(convex.problem.value), 1e-3))


def _solved(model: GlobalProblem, solver: str, **options: Any) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.problem.solve(solver=solver, **options)
        except cp.SolverError:
            return False
    return model.problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)
