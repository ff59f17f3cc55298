"""`MicrogridProblem` in the `dispatch` and `trading` schemes."""

from collections.abc import Callable

import numpy as np

from ...base.record import Array
from ...models.local_plan import LocalPlan
from ...models.microgrid import Schedule, SiteState
from ...models.plan import Plan, Tariff, gap_warning_for, own_cost
from ...models.priorities import PLAIN_TIE_BREAK
from ...protocol.dispatch import MicrogridSlice
from .milp import DispatchProgram
from .solver import DispatchSolver

_RUNGS = 8
_MOST_REFINEMENTS = 12
_FINEST = 1e-5
"""The shortest chord, as a share of the tie line's range."""
_INSISTENCE = 20.0
"""What it costs to miss an import that is to be kept, in multiples of the dearest kWh."""


class PricedMilp:
    """The dispatch MILP with a convex cost on the tie line, which chords around the last answer stand for."""

    def __init__(self, setup: MicrogridSlice, state: SiteState) -> None:
        self._setup, self._state = setup, state
        self._import_kw: Array = np.zeros(state.horizon)
        self._dearest = max((abs(unit.cost_per_kwh) for unit in setup.site.generators), default=0.0)
        self._solver: DispatchSolver | None = None

    def solve(self, price_per_kwh: Array, rho: float, target_kw: Array) -> LocalPlan:
        self._dearest = max(self._dearest, float(np.abs(price_per_kwh).max()))
        solver = self._solver = self._solver or self._new_solver()
        program = solver.program
        range_kw = float(max(program.most_import_kw.max(), program.most_export_kw.max())) or 1.0
        side_kw = range_kw * _FINEST * (0.5 / _FINEST) ** (np.arange(_RUNGS) / (_RUNGS - 1))
        offsets_kw = np.concatenate([-side_kw[::-1], [0.0], side_kw])[:, None]
        for _ in range(_MOST_REFINEMENTS if rho else 1):
            # A parabola's chord has the slope of its tangent in the middle.
            _price(program, self._import_kw + offsets_kw, lambda kw: price_per_kwh + rho * (kw - target_kw))
            schedule = program.schedule(solver.relaxed())
            before_kw, self._import_kw = self._import_kw, schedule.exchange_kw
            if np.abs(self._import_kw - before_kw).max() <= 2 * side_kw[0]:
                break
        import_kw = self._import_kw
        return LocalPlan(import_kw.copy(), self._cost(schedule), lambda: self.follow(import_kw).set_points)

    def follow(self, import_kw: Array) -> LocalPlan:
        solver = self._new_solver()
        slope = _INSISTENCE * max(self._dearest, solver.program.unit_price)
        _price(solver.program, np.tile(import_kw, (2 * _RUNGS + 1, 1)), lambda kw: slope * np.sign(kw - import_kw))
        schedule, setup, state = solver.program.schedule(solver.best()), self._setup, self._state
        plan = Plan(0, state, self._tariff(), schedule, np.zeros(state.horizon))
        values = plan.set_points(0, setup.site, state, setup.step_hours, as_published=setup.as_published)
        accurate = not gap_warning_for(solver.gap_left)
        return LocalPlan(schedule.exchange_kw, self._cost(schedule), lambda: values, accurate)

    def _tariff(self) -> Tariff:
        """Only gives the program its scale of prices: the method, not the microgrid, deals with the main grid."""
        prices = np.full(self._state.horizon, self._dearest)
        return Tariff(prices, prices, np.zeros(len(prices)))

    def _new_solver(self) -> DispatchSolver:
        setup, state = self._setup, self._state
        tie_kw = np.full(state.horizon, setup.site.connection.limit_kw * state.connected)
        program = DispatchProgram(
            setup.site,
            state,
            setup.step_hours,
            tie_kw,
            self._tariff(),
            2 * _RUNGS + 2,
            as_published=setup.as_published,
            tie_break=PLAIN_TIE_BREAK,
        )
        # The cost is convex, so the tie line never gains by importing and exporting at once.
        return DispatchSolver(program, one_way=np.zeros(state.horizon, dtype=bool))

    def _cost(self, schedule: Schedule) -> float:
        return float(own_cost(self._setup.site, self._state, schedule, self._setup.step_hours).sum())


def _price(program: DispatchProgram, corners_kw: Array, marginal_price: Callable[[Array], Array]) -> None:
    """Prices the tie line in segments between the rising `corners_kw`, each at the marginal price in its middle."""
    sides = []
    for sign, most_kw in ((1, program.most_import_kw), (-1, program.most_export_kw)):
        ends_kw = np.vstack([np.zeros_like(most_kw), np.clip(sign * corners_kw[::sign], 0, most_kw), most_kw])
        sides += [np.diff(ends_kw, axis=0), marginal_price(sign * (ends_kw[1:] + ends_kw[:-1]) / 2)]
    program.price(*sides)
