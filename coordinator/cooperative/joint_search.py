"""The search for a joint move: sequential linear programming, with outer approximation for the renewables' switches.

1. From the present point, with the switches fixed, solve linear programs within move limits until nothing is gained.
2. A mixed-integer program on the linear models found so far names the most promising switches not yet tried.
3. Go to 1 with those, until no switches promise a gain.
4. Repeat 2 and 3 with the limits a little wider, since a linear model can make feasible switches look infeasible.
5. With the other devices held, check the nearest switchings by power flow, and go to 1 with any that is better.

Limits enter each program as an exact penalty, so where no point is feasible the search ends at the least violation.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from ...base.record import Array
from ...models.solvers.highs import Columns, LinearProgram, SolverError
from .linearisation import JointProblem, Linearisation

_ITERATIONS = 40
_FREE_ITERATIONS = 15
"""After these, the move limits shrink in each iteration, so that the last point keeps the limits."""
_SWITCHINGS = 6
"""The most that are tried without optimism, and again with it."""
_NEIGHBOURS = 1023
"""Enough for every switching of ten renewables."""
_PENALTY = 1e5
"""For each unit of violation. The objective is scaled so that the devices can change it by about 1."""
_LEAN = 1e-5
"""What settling ties is worth, on the same scale. With `_SMALLEST_GAIN`, it settles them to 1% of the ranges."""
_SMALLEST_GAIN = 1e-7
_CLEARANCE = 1e-6
_OPTIMISM_PU, _OPTIMISM = 0.001, 0.01
"""How far switches may seem to break a voltage limit, or another one, and still be tried."""
_EXTRAPOLATION_ERROR = 0.2
"""What a linear model may be wrong by at a limit, as a share of the distance from its own point to that limit."""
_MAGNIFIED = 1e3
"""Lifts the programs' numbers clear of the solver's tolerances."""
_TANGENTS = np.concatenate([0.5 ** np.arange(7), -(0.5 ** np.arange(7))])


class Comparison(NamedTuple):
    """How much better one point is than another."""

    relief: float
    """The violation that it removes."""
    gain: float
    """As a share of the objective. Near zero, as a share of a hundredth of what the devices can change it by."""
    saved: float
    """The charging that it adds, less any generation that it adds, as a share of the batteries' range."""


def best_point(problem: JointProblem, present_kw: Array) -> Array:
    """Returns the power of every device at the best point found, which is no worse than the present one."""
    if not problem.free.size:
        return present_kw
    present = problem.shares(present_kw)
    supplying, taking = problem.prices.slack
    # If export pays more than import costs, the objective is concave, and each side has an optimum of its own.
    sides = [(supplying, taking)] if supplying >= taking else [(supplying,), (taking,)]
    found = [_Search(problem, slack_prices, present).run() for slack_prices in sides]
    candidates_kw = problem.device_kw(np.array([present, *found]))
    outcome, score = problem.evaluate(candidates_kw)
    lean = candidates_kw[:, problem.free] @ _lean_per_kw(problem)
    merit = score / _scale(problem, present) + lean + _PENALTY * outcome.violation
    best_kw: Array = candidates_kw[np.lexsort((merit.round(9), outcome.violation > 0))[0]]
    return best_kw


def compare(problem: JointProblem, present_kw: Array, other_kw: Array) -> Comparison:
    floor = _scale(problem, problem.shares(present_kw)) / 100
    outcome, score = problem.evaluate(np.array([present_kw, other_kw]))
    relief = outcome.violation[0] - outcome.violation[1]
    gain = (score[0] - score[1]) / max(abs(score[1]), floor)
    move_kw, batteries = (other_kw - present_kw)[problem.free], problem.is_a["battery"]
    saved_kw = move_kw[batteries].sum() - max(move_kw[problem.is_a["generator"]].sum(), 0.0)
    return Comparison(float(relief), float(gain), float(saved_kw / (problem.range_kw[batteries].sum() or 1.0)))


def _lean_per_kw(problem: JointProblem) -> Array:
    """Settles ties as the groups do: renewables on, generators low and batteries charging.

    Charge counts most, because it is all that a later step inherits.
    """
    is_a = problem.is_a
    lean: Array = _LEAN * (0.5 * is_a["generator"] - is_a["renewable"] - is_a["battery"]) / problem.range_kw.sum()
    return lean


def _scale(problem: JointProblem, shares: Array) -> float:
    """About how much the devices can change the objective by."""
    prices = problem.prices
    if prices.losses:
        idle = problem.shares(np.zeros_like(problem.device_kw(shares[None])[0]))
        return max(float(problem.evaluate(problem.device_kw(np.array([shares, idle])))[1].max()), 1e-6)
    return float((np.abs(prices.devices) + np.abs(prices.slack).max()) @ problem.range_kw) or 1.0


class _Point(NamedTuple):
    """A point whose power flow has a solution. Its `merit` is the scaled objective plus the penalty."""

    model: Linearisation
    merit: float
    feasible: bool

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.feasible, self.merit


class _Search:
    """The search with a convex price on the slack's power: the highest of `slack_prices` times that power."""

    def __init__(self, problem: JointProblem, slack_prices: Sequence[float], present: Array) -> None:
        self._problem = problem
        self._present = present
        self._switched = problem.is_a["renewable"]
        scale = _scale(problem, present)
        self._device_prices = (problem.prices.devices / scale + _lean_per_kw(problem)) * problem.range_kw
        self._slack_prices = np.unique(slack_prices) / scale
        self._loss_price = problem.prices.losses / scale
        self._curvature = np.zeros((0, len(present)))

    def run(self) -> Array:
        start = self._start()
        if start is None:
            return self._present
        if self._loss_price:
            self._curvature = np.sqrt(self._loss_price) * self._problem.loss_curvature(start.model.shares)
        tried = [best := self._descend(start)]
        for optimistic in (False, True) if self._switched.any() else ():
            for _ in range(_SWITCHINGS):
                shares = self._other_switches(best, [point.model for point in tried], optimistic)
                if shares is None or (start := self._towards(shares, best.model.shares)) is None:
                    break
                tried.append(self._descend(start))
                best = min(tried, key=lambda point: point.rank)
        for _ in range(_SWITCHINGS):
            if (start := self._best_neighbour(best)) is None or start.rank >= best.rank:
                break
            best = self._descend(start)
        return best.model.shares

    def _start(self) -> _Point | None:
        """The present point. If its voltages collapse, the least violating of a few that run from demand to supply."""
        if point := self._visit(self._present):
            return point
        problem = self._problem
        supplies = problem.is_a["generator"] | problem.is_a["renewable"]
        supply = np.linspace(0.0, 1.0, 9)[:, None]
        shares = np.where(supplies, supply, (1 - supply) * problem.is_a["battery"])
        shares = np.where(self._switched, shares.round(), shares)
        return self._visit(shares[problem.evaluate(problem.device_kw(shares))[0].violation.argmin()])

    def _visit(self, shares: Array) -> _Point | None:
        if (linearised := self._problem.linearise(shares)) is None:
            return None
        model, violation = linearised
        return _Point(model, self._objective(model) + _PENALTY * violation, not violation)

    def _objective(self, model: Linearisation) -> float:
        at = np.append(model.shares, 1.0)
        slack_cost = (self._slack_prices * (model.slack_kw @ at)).max()
        return float(self._device_prices @ model.shares + slack_cost + self._loss_price * (model.losses_kw @ at))

    def _towards(self, shares: Array, origin: Array) -> _Point | None:
        """Visits `shares`, and backs off towards `origin` while the power flow has no solution."""
        for _ in range(8):
            if point := self._visit(shares):
                return point
            shares = np.where(self._switched, shares, (shares + origin) / 2)
        return None

    def _descend(self, point: _Point) -> _Point:
        """Sequential linear programming. A device's move limit halves whenever it turns back."""
        best, limit, last_move = point, np.where(self._switched, 0.0, 1.0), np.zeros(len(self._switched))
        for iteration in range(_ITERATIONS):
            here = point.model.shares
            program, columns, constant = self._program(point.model, limit, [point.model], optimistic=False)
            values = None
            with suppress(SolverError):
                values = program.solve()
            if values is None:
                break
            shares = np.clip(values[columns], 0.0, 1.0)
            move, promised = shares - here, point.merit - program.cost @ values / _MAGNIFIED - constant
            if np.abs(move).max() < 1e-7 or (point.feasible and promised < _SMALLEST_GAIN):
                break
            if (reached := self._towards(shares, here)) is None:
                break
            point, best = reached, min(best, reached, key=lambda point: point.rank)
            limit = np.where(move * last_move < 0, np.minimum(limit, np.abs(move) + np.abs(last_move)) / 2, limit)
            limit = np.minimum(limit * np.where(move * last_move > 0, 1.2, 1.0), 4 * np.abs(move).max())
            limit = np.minimum(limit, 0.7 ** max(iteration - _FREE_ITERATIONS, 0))
            last_move = np.where(move != 0, move, last_move)
        return best

    def _other_switches(self, best: _Point, tried: Sequence[Linearisation], optimistic: bool) -> Array | None:
        """Returns the most promising point whose switches differ from all that were tried, if it promises a gain."""
        program, columns, constant = self._program(
            best.model, np.ones(len(self._switched)), tried, optimistic=optimistic
        )
        switches = columns[self._switched]
        on = np.array([model.shares[self._switched] for model in tried])
        _add_rows(program, np.column_stack([2 * on - 1, 1 - on.sum(axis=1)]), switches)
        integer = np.zeros(len(program.cost), np.bool_)
        integer[switches] = True
        found = None
        with suppress(SolverError):
            # The relaxation costs a tenth as much, and most often shows that nothing is left to gain.
            relaxed = program.solve()
            if relaxed is not None and program.cost @ relaxed / _MAGNIFIED + constant < best.merit - _SMALLEST_GAIN:
                found = program.search(integer, 1e-6)
        if found is None or program.cost @ found.values / _MAGNIFIED + constant >= best.merit - _SMALLEST_GAIN:
            return None
        shares = np.clip(found.values[columns], 0.0, 1.0)
        return np.where(self._switched, shares.round(), shares)

    def _best_neighbour(self, best: _Point) -> _Point | None:
        """An island with no device to balance its switches has a window narrower than a linear model's error."""
        problem, here, switches = self._problem, best.model.shares, np.flatnonzero(self._switched).tolist()
        if not switches or (best.feasible and here[switches].all()):
            return None
        changes = chain.from_iterable(combinations(switches, count + 1) for count in range(len(switches)))
        flips = np.array([[at in each for at in range(len(here))] for each in islice(changes, _NEIGHBOURS)])
        shares = np.where(flips, 1 - here, here)
        outcome, score = problem.evaluate(problem.device_kw(shares))
        return self._visit(shares[np.lexsort((score, outcome.violation))[0]])

    def _program(
        self, model: Linearisation, move_limit: Array, cuts: Sequence[Linearisation], *, optimistic: bool
    ) -> tuple[LinearProgram, Columns, float]:
        """Returns the merit's linear program around `model`, the columns of the shares, and the merit's constant."""
        program, here = LinearProgram(), model.shares
        low, high = np.maximum(here - move_limit, 0.0), np.minimum(here + move_limit, 1.0)
        cost = _MAGNIFIED * (self._device_prices + self._loss_price * model.losses_kw[:-1])
        shares = program.add_columns(here.shape, high, lower=low, cost=cost)

        slack_cost = program.add_columns((1,), np.inf, lower=-np.inf, cost=1.0)
        pieces = _MAGNIFIED * np.outer(self._slack_prices, model.slack_kw)
        _add_rows(program, pieces, shares, slack_cost.repeat(len(pieces)))

        # Each square (v·d)² of the losses' curvature lies above its tangents 2t·(v·d) − t².
        squares = program.add_columns((len(self._curvature),), np.inf, cost=1.0)
        touch = np.outer(np.abs(self._curvature) @ move_limit, _TANGENTS).ravel()
        slopes = 2 * touch[:, None] * self._curvature.repeat(len(_TANGENTS), axis=0)
        tangents = np.column_stack([slopes, -slopes @ here - touch**2])
        _add_rows(program, _MAGNIFIED * tangents, shares, squares.repeat(len(_TANGENTS)))

        excess = program.add_columns((model.limit_of_row.max() + 1,), np.inf, cost=_PENALTY)
        for cut in cuts:
            rows = cut.limits.copy()
            rows[:, -1] += -np.where(cut.is_voltage, _OPTIMISM_PU, _OPTIMISM) if optimistic else _CLEARANCE
            # The limits on export are not convex, so a tangent from far away could cut off the optimum.
            if optimistic or cut is not model:
                rows[:, -1] -= _EXTRAPOLATION_ERROR * np.abs(cut.limits @ np.append(cut.shares, 1.0))
            may_bind = np.maximum(rows[:, :-1] * low, rows[:, :-1] * high).sum(axis=1) + rows[:, -1] > 0
            _add_rows(program, _MAGNIFIED * rows[may_bind], shares, excess[cut.limit_of_row[may_bind]])
        return program, shares, self._loss_price * float(model.losses_kw[-1])


def _add_rows(program: LinearProgram, rows: Array, columns: Columns, ceilings: Columns | None = None) -> None:
    """Holds each row, which is slopes for `columns` and then a constant, below its column of `ceilings`, or below 0."""
    slopes = rows[:, :-1].T
    terms = [(slopes, np.broadcast_to(columns[:, None], slopes.shape))]
    if ceilings is not None:
        terms.append((np.full(len(rows), -1.0), ceilings))
    program.add_rows((len(rows),), terms, upper=-rows[:, -1])
