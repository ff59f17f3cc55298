"""A microgrid's side of the search for integer commitments. Its devices and its plans stay here."""

import numpy as np

from ...base.record import Array
from ...models.microgrid import Schedule, SiteState
from ...models.solvers.branch_and_bound import Decisions
from ...protocol.interconnected import Branch, Check, Offer, Verdict
from .planner import LocalSolver
from .subproblem import LEEWAY, SiteProgram

_ROUNDING_ERROR = 1e-6
"""In per unit: less unserved load than this is none."""


class Commitments:
    """Answers the checks and branches for one measurement, and keeps the plans that it has vouched for."""

    def __init__(self, solver: LocalSolver, state: SiteState, base_kw: float, planned_on: Array | None) -> None:
        self._solver, self._state, self._base_kw = solver, state, base_kw
        self._on_by_round: dict[int, Array] = {} if planned_on is None else {0: planned_on}
        self._plans: dict[bytes, Schedule] = {}
        """By the exchange that they keep."""
        self._serials: dict[int, int] = {}
        self._leanings: list[tuple[int, bool]] = []
        """By serial number: the switch, and whether it leaned towards on when it was first offered."""
        self._offered: tuple[SiteProgram, Array] | None = None
        self._reply: Verdict | Offer | None = None
        self._asked = "", -1
        self._node: object = None

    def answer(self, request: Check | Branch) -> Verdict | Offer | None:
        """None if no solver finds a reliable answer to a branch. A repeated request gets the same reply."""
        if self._reply is None or self._asked != (request.kind, request.round):
            self._asked = request.kind, request.round
            self._reply = self._verdict(request) if isinstance(request, Check) else self._offer(request)
        return self._reply

    def checked_plan(self, exchange_kw: Array | None) -> Schedule | None:
        """The plan behind the verdict on this exchange, if there was one."""
        return self._plans.get((np.zeros(self._state.horizon) if exchange_kw is None else exchange_kw).tobytes())

    def _verdict(self, check: Check) -> Verdict:
        guess = None
        if self._offered is not None and check.target_kw.any():
            program, x = self._offered
            guess = program.commitments(x)
        found = self._solver.check(self._state, check.target_kw, guess)
        refusal = Verdict(step=check.step, round=check.round, cost=None, cost_now=0.0, penalty=0.0, unserved_kw=0.0)
        if found is None:
            return refusal
        plan = found.schedule
        self._on_by_round[check.round] = plan.generator_on
        if abs(plan.exchange_kw[0] - check.target_kw[0]) > (LEEWAY + _ROUNDING_ERROR) * self._base_kw:
            return refusal
        self._plans[check.target_kw.tobytes()] = plan
        return Verdict(
            step=check.step,
            round=check.round,
            cost=found.cost,
            cost_now=self._solver.cost_in(plan, 0),
            penalty=found.penalty,
            unserved_kw=float(plan.shed_kw[0]) if plan.shed_kw[0] > _ROUNDING_ERROR * self._base_kw else 0.0,
        )

    def _offer(self, branch: Branch) -> Offer | None:
        program = self._solver.relaxed(self._state, branch.rho, binding=True)
        if (node := (branch.window, branch.like, branch.fixed)) != self._node:
            self._node, self._decisions = node, self._decisions_of(branch, program)
        x = program.propose(branch.target_kw, branch.price_per_kwh, self._decisions)
        if x is None:
            return None
        self._offered = program, x
        fraction = program.fraction(x, branch.window[1] if branch.like is None else program.horizon)
        if fraction is not None and fraction.switch not in self._serials:
            self._serials[fraction.switch] = len(self._leanings)
            self._leanings.append((fraction.switch, fraction.leans_on))
        return Offer(
            step=branch.step,
            round=branch.round,
            exchange_kw=program.proposed_kw(x),
            cost=float(program.proposed_cost(x)),
            undecided=None if fraction is None else self._serials[fraction.switch],
            doubt=0.0 if fraction is None else float(fraction.doubt),
        )

    def _decisions_of(self, branch: Branch, program: SiteProgram) -> Decisions:
        """A restart loses the plans and numbers that a branch names. Those decisions are then left open."""
        decided: dict[int, bool] = {}
        if branch.like in self._on_by_round:
            outside = [step for step in range(program.horizon) if step not in range(*branch.window)]
            decided.update(program.decisions(self._on_by_round[branch.like], outside))
        for serial, as_leaned in branch.fixed:
            if serial < len(self._leanings):
                switch, leaned_on = self._leanings[serial]
                decided[switch] = leaned_on == as_leaned
        return tuple(decided.items())
