"""The nodes of the search: relaxed problems with some on/off decisions fixed, each solved by ADMM."""

from dataclasses import dataclass, replace
from math import exp, inf, log

from ...base.record import Array
from ...models.interconnected.dc_flow import DcNetwork
from ...protocol.controller import RoundReport
from ...protocol.interconnected import NetworkSlice
from ...protocol.negotiation import Script
from .admm import AdmmUpdate, Iterate
from .inquiry import Inquiry, Node
from .projection import FeasibleExchanges

_ROUGH = 1e-2
"""Residuals, in per unit, that are good enough to branch on."""
_FINE = 1e-5
"""Residuals of an exchange that may be followed. With no generator running, its error could be unserved load."""
_MOST_ROUNDS = 200
_UNTRIED = 3.0
"""The pseudo-cost of a microgrid that has not been branched on. It is high, so that each gets its turn."""


@dataclass(frozen=True)
class Solution:
    """What ADMM has made of a node."""

    node: Node
    cost: float
    """An estimate of the node's optimum. If ADMM was stopped at a cutoff, the optimum may be much higher."""
    iterate: Iterate
    undecided: tuple[str, int] | None = None
    """The microgrid with the most fractional decision, and its number for that decision."""
    doubt: float = 0.0
    converged: bool = False

    def child(self, *, as_leaned: bool) -> Node:
        assert self.undecided is not None
        fixed = (*self.node.fixed, (*self.undecided, as_leaned))
        return replace(self.node, fixed=fixed, parent_cost=self.cost, doubt=self.doubt)


class NodeSolver:
    """Solves the nodes of one step, and picks the decision to branch on. `relaxed` is the root's solution."""

    def __init__(
        self, setup: NetworkSlice, inquiry: Inquiry, network: DcNetwork, exchanges: FeasibleExchanges, relaxed: Iterate
    ) -> None:
        self._inquiry, self._network, self._exchanges, self._relaxed = inquiry, network, exchanges, relaxed
        self._admm, self._tolerance = AdmmUpdate(setup, eager=True), setup.tolerance
        self._hours = setup.terms.weights(relaxed.target_kw.shape[1]) * setup.step_hours
        self._log_ratios: dict[str, dict[Node, float]] = {}
        """By microgrid and node: what fixing the decision cost, over its doubt."""

    def other_costs(self, iterate: Iterate) -> Array:
        """By step, the costs that no reply states: those of the lines, and of microgrids that know only targets.

        For those, the change from the relaxed exchange is estimated by the trapezoid rule from their multipliers.
        """
        inquiry, relaxed = self._inquiry, self._relaxed
        rows = [row for name, row in inquiry.rows.items() if name not in inquiry.searching]
        mean_price = (iterate.price_per_kwh + relaxed.price_per_kwh)[rows] / 2
        saved = (mean_price * (iterate.target_kw - relaxed.target_kw)[rows]).sum(axis=0)
        costs: Array = self._hours * (self._network.cost_per_hour(iterate.target_kw) - saved)
        return costs

    def solve(self, node: Node, start: Iterate, cutoff: float = inf, *, final: bool = False) -> Script[Solution]:
        """Runs ADMM until the node is solved roughly, or is seen to cost more than `cutoff`.

        With `final`, a node that leaves nothing undecided is solved finely enough to be followed.
        """
        admm, inquiry = self._admm, self._inquiry
        admm.restart(start)
        for _ in range(_MOST_ROUNDS):
            iterate = admm.iterate
            offers, proposed_kw = yield from inquiry.branch(node, iterate)
            residuals = admm.update({row: (kw, iterate) for row, kw in proposed_kw.items()}, self._exchanges)
            if residuals is None:
                return Solution(node, inf, start)
            primal, dual = residuals
            correction, error = admm.lagrangian([inquiry.rows[name] for name in offers])
            cost = sum(offer.cost for offer in offers.values()) + correction
            cost += float(self.other_costs(admm.result).sum())
            report = RoundReport(inquiry.negotiator.round, primal, dual, cost, iterate.rho, len(proposed_kw))
            inquiry.negotiator.emit(report)
            if cost - error > cutoff:
                self._learn(node, cost - error)
                return Solution(node, cost - error, admm.result)
            torn = [(name, each.undecided, each.doubt) for name, each in offers.items() if each.undecided is not None]
            rough = max(primal, dual) <= _ROUGH and not admm.stalled and (torn or not final)
            if rough or (primal <= min(_FINE, self._tolerance) and dual <= self._tolerance):
                break
        self._learn(node, cost)
        if not torn:
            return Solution(node, cost, admm.result, converged=max(primal, dual) <= self._tolerance)
        name, serial, doubt = max(torn, key=lambda each: each[2] * self._pseudo_cost(each[0]))
        return Solution(node, cost, admm.result, (name, serial), doubt)

    def _learn(self, node: Node, cost: float) -> None:
        if node.doubt > 0:
            ratio = min(max((cost - node.parent_cost) / node.doubt, 0.1), 100.0)
            self._log_ratios.setdefault(node.fixed[-1][0], {})[node] = log(ratio)

    def _pseudo_cost(self, name: str) -> float:
        """By what factor this microgrid's decisions have cost more than it expected. It cannot see the lines."""
        ratios = self._log_ratios.get(name)
        return exp(sum(ratios.values()) / len(ratios)) if ratios else _UNTRIED
