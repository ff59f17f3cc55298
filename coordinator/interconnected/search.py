"""The search for an exchange that every microgrid can keep with integer on/off decisions.

The incumbent is the best exchange that all microgrids have checked. The search stops as soon as it lies close enough
to a lower bound, and otherwise goes through these phases:

1. Check the relaxed exchange, and zero exchange.
2. Fix the decisions of that first check, then those of the last step's plan, and negotiate again.
3. Relax and fix: branch and bound on one step after another, with the later steps relaxed.
4. Fix and optimise: branch and bound in ever wider windows of steps, with the others as in the incumbent.

The last window is the whole horizon, so a search that runs to its end also closes the gap to the bound.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count
from math import inf

import numpy as np

from ...base.record import Array
from ...models.devices import LIMIT_TOLERANCE
from ...models.interconnected.per_unit import POOR_GAP
from ...protocol.interconnected import NetworkSlice
from ...protocol.negotiation import Script
from .admm import Iterate
from .inquiry import Inquiry, LimitError, Node
from .nodes import NodeSolver, Solution

_SAME_COST = 5e-4
"""An incumbent this close to the bound cannot be worse than running alone."""
_GOOD_GAP = 0.005
"""A search that the deadline ends with a wider gap than this has not converged."""
_DETOUR = 0.1
"""A dive turns to a waiting node once it costs this share more than that."""


@dataclass(frozen=True)
class Candidate:
    """An exchange that has been checked. Its cost is infinite if a microgrid cannot keep it."""

    iterate: Iterate
    round: int
    cost: float
    """With penalties."""
    money: float
    """Without them. Gaps are shares of this, since a shortage that no plan avoids would dwarf them all."""
    money_now: float
    """Of the step that is applied, like the unserved load."""
    unserved_kw: float
    converged: bool

    def beats(self, other: "Candidate", negligible_kw: float) -> bool:
        """Serving the load of the step that is applied comes before cost.

        A negligible shortage is left to its penalty, unless it may be the error of an unconverged exchange.
        """
        less, more = sorted((self, other), key=lambda candidate: candidate.unserved_kw)
        if more.unserved_kw - less.unserved_kw > max(1e-3 * less.unserved_kw, negligible_kw * more.converged):
            return self.cost < inf and self.unserved_kw < other.unserved_kw
        return self.cost < other.cost

    @property
    def has_penalties(self) -> bool:
        return self.cost - self.money > 1e-3 * abs(self.money)

    def saves_only_later(self, other: "Candidate") -> bool:
        """Whether `other` is cheaper in the step that is applied, and this one is not alone in avoiding penalties."""
        avoids_penalties = other.has_penalties and not self.has_penalties
        as_safe = other.cost < inf and other.unserved_kw <= self.unserved_kw and not avoids_penalties
        return as_safe and other.money_now < self.money_now


@dataclass(frozen=True)
class Outcome:
    """The exchange to follow, the share by which its plan may exceed the best, and why it may be a poor one."""

    exchange_kw: Array
    gap: float | None
    trouble: str


class _CloseEnoughError(Exception):
    """What the search could still gain is not worth more rounds."""


class CommitmentSearch:
    """One step's search. `relaxed` is the outcome of the relaxed negotiation."""

    def __init__(self, inquiry: Inquiry, nodes: NodeSolver, relaxed: Iterate, setup: NetworkSlice) -> None:
        self._inquiry, self._nodes, self._relaxed = inquiry, nodes, relaxed
        self._least_cost = setup.terms.least_cost(setup.step_hours)
        self._negligible_kw = LIMIT_TOLERANCE * setup.terms.base_kw
        self._negotiator, self._gain_round = inquiry.negotiator, inquiry.negotiator.round
        self._horizon = relaxed.target_kw.shape[1]
        self._zero = replace(relaxed, target_kw=np.zeros_like(relaxed.target_kw))
        self._best = Candidate(self._zero, 0, inf, 0.0, 0.0, inf, converged=True)
        self._alone: Candidate | None = None
        self._bound, self._effort = -inf, inquiry.effort
        self._thorough = False
        """Whether the decisions of every step have been searched at least once."""

    def run(self, *, converged: bool) -> Script[Outcome]:
        """`converged` says whether the relaxed negotiation did."""
        limit = ""
        try:
            rounded = yield from self._check(self._relaxed, converged)
            if not self._inquiry.searching:
                return self._outcome("")
            yield from self._bound_and_check_zero()
            yield from self._branch_and_bound(Node((0, 0), like=rounded.round), self._relaxed)
            if self._horizon > 1 and self._negotiator.step:
                yield from self._branch_and_bound(Node((self._horizon - 1, self._horizon), like=0), self._relaxed)
            yield from self._relax_and_fix()
            yield from self._fix_and_optimise()
        except _CloseEnoughError:
            pass
        except LimitError as error:
            limit = str(error)
        return self._outcome(limit)

    def _bound_and_check_zero(self) -> Script[None]:
        with suppress(LimitError):
            self._bound = (yield from self._nodes.solve(Node((0, 0)), self._relaxed)).cost
        # Zero cannot be weighed against trade without everyone's costs. It is then only the last resort.
        if self._gap > _SAME_COST and self._inquiry.complete:
            self._negotiator.next_round()
            self._alone = yield from self._check(self._zero)

    def _relax_and_fix(self) -> Script[None]:
        node, start = Node((0, 0)), self._relaxed
        for steps in range(1, self._horizon + 1):
            leaf = yield from self._branch_and_bound(replace(node, window=(0, steps)), start)
            if leaf is None:
                break
            node, start = leaf.node, leaf.iterate

    def _fix_and_optimise(self) -> Script[None]:
        for window in _windows(self._horizon):
            like = self._best.round if window != (0, self._horizon) else None
            freed = np.isin(np.arange(self._horizon), range(*window))
            best, relaxed = self._best.iterate, self._relaxed
            target_kw = np.where(freed, relaxed.target_kw, best.target_kw)
            price = np.where(freed, relaxed.price_per_kwh, best.price_per_kwh)
            yield from self._branch_and_bound(Node(window, like), Iterate(target_kw, price, best.rho))
            self._thorough |= window[1] == self._horizon

    def _branch_and_bound(self, root: Node, start: Iterate) -> Script[Solution | None]:
        """Checks each leaf under `root` that may beat the incumbent. If later steps are relaxed, returns the best."""
        final = root.like is not None or root.window[1] == self._horizon
        whole = root.like is None and not root.fixed
        best: Solution | None = None
        order, first_round = count(), self._negotiator.round
        waiting = [(self._bound, next(order), root, start)]

        def cutoff() -> float:
            share = self._effort.least_gain(self._negotiator.round - first_round)
            return min(self._best.cost, inf if best is None else best.cost) - share * self._size

        while waiting and waiting[0][0] < cutoff():
            least_cost, _, node, start = heappop(waiting)
            if whole:
                self._bound = max(self._bound, least_cost)
            while True:
                self._stop_if_close_enough()
                limit = min(cutoff(), self._detour(waiting[0][0]) if waiting else inf)
                solution = yield from self._nodes.solve(node, start, limit, final=final)
                start = solution.iterate
                if solution.cost >= limit:
                    heappush(waiting, (solution.cost, next(order), node, start))
                    break
                if solution.undecided is None:
                    if final:
                        yield from self._check(start, solution.converged)
                    else:
                        best = solution
                    break
                heappush(waiting, (solution.cost, next(order), solution.child(as_leaned=False), start))
                node = solution.child(as_leaned=True)
        if whole:
            self._bound = max(self._bound, cutoff())
        return best

    def _detour(self, waiting_cost: float) -> float:
        """The margin widens with the distance from the bound, so that two poor nodes do not take turns for long."""
        return waiting_cost + max(_DETOUR * self._size, waiting_cost - self._bound)

    def _check(self, iterate: Iterate, converged: bool = True) -> Script[Candidate]:
        verdicts = yield from self._inquiry.check(iterate.target_kw)
        money = sum(inf if verdict.cost is None else verdict.cost for verdict in verdicts)
        others = self._nodes.other_costs(iterate)
        money += float(others.sum())
        money_now = float(others[0]) + sum(verdict.cost_now for verdict in verdicts)
        cost = money + sum(verdict.penalty for verdict in verdicts)
        unserved_kw = sum(verdict.unserved_kw for verdict in verdicts)
        candidate = Candidate(iterate, self._negotiator.round, cost, money, money_now, unserved_kw, converged)
        # A microgrid that answers no checks vouches for an exchange only by proposing it.
        if (converged or self._inquiry.complete) and candidate.beats(self._best, self._negligible_kw):
            self._best, self._gain_round = candidate, candidate.round
        return candidate

    @property
    def _size(self) -> float:
        return max(abs(self._best.money), self._least_cost)

    @property
    def _gap(self) -> float:
        return max(self._best.cost - self._bound, 0.0) / self._size

    def _stop_if_close_enough(self) -> None:
        spent = self._negotiator.round - self._gain_round
        if self._gap <= self._effort.enough_gap(spent) or (self._thorough and spent > self._effort.patience):
            raise _CloseEnoughError

    def _outcome(self, limit: str) -> Outcome:
        cut_short = bool(limit) and self._gap > POOR_GAP and not self._thorough
        if cut_short and self._alone is not None and self._best.saves_only_later(self._alone):
            # The saving would depend on later negotiations, which are likely to be cut short too.
            self._best = self._alone
        best, gap, trouble = self._best, self._gap, ""
        if best.cost == inf:
            trouble = "no exchange was found that every microgrid can keep: nothing is traded"
        elif not best.converged:
            trouble = "the exchange that is followed can be kept, but had not converged"
        elif gap > (_GOOD_GAP if limit == "deadline" else POOR_GAP) and self._inquiry.searching:
            trouble = f"the search for on/off decisions was cut short ({limit or 'no more gains'})"
            trouble += f", and its plan may lie {gap:.1%} above the best" if gap < inf else ""
        return Outcome(best.iterate.target_kw, gap if gap < inf else None, trouble)


def _windows(horizon: int) -> Iterator[tuple[int, int]]:
    """Windows of 1, 2, 4… steps that overlap by half, and then the whole horizon."""
    width = 1
    while width < horizon:
        for start in range(0, horizon - width // 2, max(width // 2, 1)):
            yield start, min(start + width, horizon)
        width *= 2
    if horizon > 1:
        yield 0, horizon
