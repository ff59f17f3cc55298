"""ADMM's local step: a microgrid's best plan against its peers' last offers.

The step is an MIQP. Chords around the last answer make it a MILP whose tie line has a few dozen segments, and with
the generators' commitments kept, a linear program in which only costs and bounds change.
"""

from dataclasses import dataclass

import numpy as np

from ...base.record import Array
from ...models.microgrid import Schedule, Site, SiteState
from ...models.plan import Tariff, gap_warning_for, own_cost
from ...models.priorities import PLAIN_TIE_BREAK
from ...protocol.trading import Terms, Turn
from ..dispatch.milp import DispatchProgram
from ..dispatch.solver import DispatchSolver
from .trade_curve import TradeCurve

_RUNGS = 8
# The shortest chord, as a share of the tie line's range. A search has to price distant flows well too.
_FINEST, _COARSEST = 5e-7, 4e-3
_MOST_REFINEMENTS = 6
_LONGEST_PAUSE = 16


@dataclass(frozen=True)
class Bid:
    """The plan behind one offer or proposal."""

    terms: Terms
    schedule: Schedule
    buy_kw: Array
    sell_kw: Array
    own_cost: Array
    """Of each step, behind the tie line."""
    gap_warning: str


class Bidder:
    """Serves one measurement under one expectation of outages.

    Without `one_way` it may buy and sell in one step, as long as the main grid does not pay for that. Only the net
    flow is real, and the problem is closer to a convex one.
    """

    def __init__(
        self,
        site: Site,
        state: SiteState,
        step_hours: float,
        turn: Turn,
        *,
        one_way: bool = True,
        as_published: bool = False,
    ) -> None:
        self._site, self._state, self._hours = site, state, step_hours
        tariff = Tariff.read(vars(turn))
        self._reach = _reach(turn)
        tie_kw = site.connection.limit_kw * state.connected * self._reach
        # A preference among steps would keep the tie flows moving long after the trades match.
        self._program = program = DispatchProgram(
            site,
            state,
            self._hours,
            tie_kw,
            tariff,
            2 * _RUNGS + 2,
            as_published=as_published,
            tie_break=PLAIN_TIE_BREAK,
        )
        self._scarcity_price = np.inf
        if not as_published and state.connected and tariff.outage.any():
            program.upper[program.dumped] = program.most_dumped * tariff.outage
            self._scarcity_price = _scarcity_price(site, tariff)
        self._solver = DispatchSolver(program, 1e-4, one_way | (turn.export_price > turn.import_price))
        self._range_kw = float(max(program.most_import_kw.max(), program.most_export_kw.max()))
        self._flows_kw = np.zeros(state.horizon), np.zeros(state.horizon)
        self._moved_kw = self._range_kw
        self._commitments: Array | None = None
        self._pause = self._turns_to_search = 0
        self._rho = turn.rho

    def serves(self, turn: Turn) -> bool:
        return np.array_equal(self._reach, _reach(turn))

    def bid(self, turn: Turn) -> Bid:
        partners = turn.partners > 0
        buying, selling = curves = _curves(turn)
        if ((turn.peer_price + turn.sell_multiplier[partners]) * turn.outage > self._scarcity_price).any():
            self._solver.price_emergency(self._scarcity_price)
            self._scarcity_price = np.inf
        if turn.rho < self._rho:
            self._pause = self._turns_to_search = 1
        self._rho = turn.rho
        if turn.relaxed:
            self._price(curves, self._moved_kw / 30)
            values = self._refined(self._solver.relaxed(), curves, None)
        else:
            values = self._refined(self._committed(curves), curves, self._commitments)
        buy_kw, sell_kw = np.zeros_like(turn.offered_kw), np.zeros_like(turn.offered_kw)
        buy_kw[partners], sell_kw[partners] = buying.split(self._flows_kw[0]), selling.split(self._flows_kw[1])
        schedule = self._program.schedule(values)
        cost = own_cost(self._site, self._state, schedule, self._hours)
        return Bid(turn, schedule, buy_kw, sell_kw, cost, gap_warning_for(self._solver.gap_left))

    def _committed(self, curves: tuple[TradeCurve, TradeCurve]) -> Array:
        """Keeps the last commitments, and searches for better ones ever less often while it finds none."""
        self._turns_to_search -= 1
        if self._commitments is not None and self._turns_to_search > 0:
            self._price(curves, self._moved_kw / 30)
            if (values := self._solver.committed(self._commitments)) is not None:
                return values
        self._price(curves, self._range_kw)
        values = self._solver.best(self._commitments)
        found = values[self._program.on].round()
        same = self._commitments is not None and np.array_equal(found, self._commitments)
        self._pause = self._turns_to_search = min(2 * self._pause, _LONGEST_PAUSE) if same else 1
        self._commitments = found
        return values

    def _refined(self, values: Array, curves: tuple[TradeCurve, TradeCurve], commitments: Array | None) -> Array:
        """Draws the chords again around each answer, until it moves by a small share of its first move."""
        self._moved_kw = moved_kw = self._move_to(values)
        for _ in range(_MOST_REFINEMENTS):
            self._price(curves, moved_kw / 30)
            solver = self._solver
            better = solver.relaxed() if commitments is None else solver.committed(commitments, keep_modes=True)
            if better is None:
                break
            values, moved_kw = better, self._move_to(better)
            self._moved_kw = max(self._moved_kw, moved_kw)
            if moved_kw <= max(self._moved_kw / 4, _FINEST * self._range_kw):
                break
        return values

    def _move_to(self, values: Array) -> float:
        before, self._flows_kw = self._flows_kw, self._program.tie_flows_kw(values)
        return float(np.abs(np.subtract(self._flows_kw, before)).max())

    def _price(self, curves: tuple[TradeCurve, TradeCurve], shortest_kw: float) -> None:
        """Chords that grow longer by a fixed factor on both sides of the last flows."""
        program, range_kw = self._program, self._range_kw or 1.0
        shortest = min(max(shortest_kw / range_kw, _FINEST), _COARSEST)
        side_kw = range_kw * shortest * (0.5 / shortest) ** (np.arange(_RUNGS) / (_RUNGS - 1))
        offsets_kw = np.concatenate([-side_kw[::-1], [0.0], side_kw])
        import_kw, import_price = curves[0].segments(self._flows_kw[0], offsets_kw, program.most_import_kw)
        export_kw, export_cost = curves[1].segments(self._flows_kw[1], offsets_kw, program.most_export_kw)
        program.price(import_kw, import_price, export_kw, -export_cost)


def _scarcity_price(site: Site, tariff: Tariff) -> float:
    """The price of power in an outage above which the microgrid takes it that some peer's load is at stake.

    From there on it gives up its batteries' final charge, and at far higher prices its own load. Without that, the
    multipliers of a network that is short of power would grow for ever.
    """
    grid_price = float(np.abs(tariff.import_price).max()) or 1.0
    usual = 1.25 * max([grid_price, *(unit.cost_per_kwh for unit in site.generators)])
    return max(usual, min(3 * grid_price, 0.7 * (site.shed_cost_per_kwh or np.inf)))


def _reach(turn: Turn) -> Array:
    """1 in each step in which there is someone at the other end of the tie line."""
    return np.maximum(1 - turn.outage, float(turn.partners.any()))


def _curves(turn: Turn) -> tuple[TradeCurve, TradeCurve]:
    """The augmented Lagrangian's terms in this microgrid's purchases and in its sales."""
    partners, down = turn.partners > 0, turn.outage > 0
    buying = turn.peer_price + turn.buy_multiplier - turn.rho * turn.offered_kw
    selling = -turn.peer_price - turn.sell_multiplier - turn.rho * turn.wanted_kw
    return (
        TradeCurve(buying[partners], np.where(down, np.inf, turn.import_price), turn.rho),
        TradeCurve(selling[partners], np.where(down, np.inf, -turn.export_price), turn.rho),
    )
