"""Branch and price: the search for plans that are better only if several microgrids change together.

All microgrids quote their best plans at one price for each step. The quotes add up to a lower bound on the total cost,
and the master problem mixes them and gives the next price. Where a mixture needs two commitments of one microgrid,
the search branches on an on/off decision in which they differ. The coordinator never learns which decision that is.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import heappop, heappush
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ...base.record import Array
from ...models.plan import Tariff
from ...models.solvers.highs import SolverError
from ...protocol.controller import RoundReport
from ...protocol.negotiation import Script
from ...protocol.trading import Proposal, Quote
from .caller import Caller
from .choices import Choice, Choices
from .master import Column, MasterProblem, Mixture
from .methods import Scale

_FIRST_GAP, _LAST_GAP = 1e-5, 3e-3
"""The gap that ends the search, as a share of the turnover. It grows with the square of the rounds used."""
_SMOOTHING = 0.6
"""The weight of the best price so far in the next one. The master's own prices swing from limit to limit."""
_BRANCH_EARLY = 0.1
"""A node is split once its own gap is this share of its distance from the incumbent."""


@dataclass(order=True)
class _Node:
    """Some on/off decisions, with a lower bound on the plans that keep them and the price that gave that bound."""

    bound: float
    price: Array = field(compare=False)
    fixed: tuple[tuple[str, int, int], ...] = field(default=(), compare=False)
    """Each as in a `Quote`, after its microgrid's name."""


class SearchSettings(NamedTuple):
    """A guess at the price between peers, how long a search may go on, and whether power is taken to be scarce."""

    price_per_kwh: Array
    max_rounds: int
    scarce: bool = False


class _StopError(Exception):
    """The rounds or the time have run out, or a microgrid no longer answers."""


class PriceSearch:
    """One negotiation's search. `known` are sets of checked plans, with one from each microgrid in each set."""

    def __init__(
        self, caller: Caller, terms: Mapping[str, Any], scale: Scale, known: Sequence[Choices], settings: SearchSettings
    ) -> None:
        self._caller, self._terms, self._scale, self._settings = caller, terms, scale, settings
        self._names, self._rounds = list(known[0]), 0
        tariff = Tariff.read(terms)
        self._master = master = MasterProblem(self._names, tariff, scale, scarce=settings.scarce)
        sets = [[master.add(name, choice) for name, choice in choices.items()] for choices in known]
        self._least_cost = min(map(master.cost_of, sets))
        flow = max(sum(float(np.abs(column.flow).sum()) for column in columns) for columns in sets)
        price = max(float(np.abs(tariff.import_price).mean()) / scale.price, 1.0)
        self._turnover = price * max(flow, 0.05 * scale.steps * len(self._names))
        """What the energy that crosses the tie lines is worth. It stands in for the total cost, which is private."""
        self._bound = -inf
        self.better: Mixture | None = None
        """The best mixture that can be followed, if it beats the known plans."""

    def gap_of(self, choices: Choices) -> float:
        """How much less than these the best plans may cost, as a share of the turnover."""
        cost = self._master.cost_of([self._master.add(name, choice) for name, choice in choices.items()])
        return max(cost - self._bound, 0.0) / self._turnover

    def run(self) -> Script[None]:
        master, guess = self._master, self._settings.price_per_kwh / self._scale.price
        waiting = [_Node(-inf, np.clip(guess, master.lowest_price, master.highest_price))]
        closed = inf
        while waiting and waiting[0].bound < self._cutoff:
            node = heappop(waiting)
            try:
                children = yield from self._split(node)
            except (_StopError, SolverError):
                heappush(waiting, node)
                break
            closed = closed if children else min(closed, node.bound)
            for child in children:
                heappush(waiting, child)
        self._bound = min(closed, waiting[0].bound if waiting else inf)
        with suppress(SolverError):
            self._consider(master.mix_alike(master.columns()))

    @property
    def _cutoff(self) -> float:
        used = self._rounds / self._settings.max_rounds
        return self._least_cost - (_FIRST_GAP + _LAST_GAP * used**2) * self._turnover

    def _split(self, node: _Node) -> Script[list[_Node]]:
        """Raises the node's bound by column generation. Returns its two children, unless that settles it."""
        master, price, best, upper = self._master, node.price, -inf, inf
        while True:
            quoted, columns = yield from self._quote(node, price)
            if not columns:
                node.bound = inf
                return []
            if (bound := sum(column.cost + float(price @ column.flow) for column in quoted)) > best:
                best, node.price, node.bound = bound, price, max(node.bound, bound)
            before, (upper, master_price) = upper, master.prices(columns)
            mixture = master.mix(columns)
            doubt, name, first, second = max(_second_commitment(mixture, name) for name in self._names)
            if not doubt:
                self._consider(mixture)
            own_gap, room = upper - node.bound, self._cutoff - node.bound
            if room <= 0 or (not doubt and own_gap <= _FIRST_GAP * self._turnover):
                return []
            if doubt and own_gap <= max(_BRANCH_EARLY * room, _FIRST_GAP * self._turnover):
                break
            # A smoothed price that brought no useful plan is followed by the master's own.
            smoothing = _SMOOTHING * (upper < before - 1e-9 or bound == best)
            price = smoothing * node.price + (1 - smoothing) * master_price
        self._consider(master.mix_alike(columns))
        sides = (first, second), (second, first)
        return [_Node(node.bound, node.price, (*node.fixed, (name, *side))) for side in sides]

    def _quote(self, node: _Node, price: Array) -> Script[tuple[list[Column], list[Column]]]:
        """Runs a round. Returns its plans and all that fit the node, or none if a microgrid cannot keep to the node."""
        caller = self._caller
        if caller.out_of_time or self._rounds == self._settings.max_rounds:
            raise _StopError
        self._rounds += 1
        fields = {"step": caller.step, "round": caller.next_round(), **self._terms}
        fields |= {"price_per_kwh": price * self._scale.price, "scarcity_price": self._master.scarcity_price}
        requests = {
            name: Quote(**fields, fixed=tuple(each[1:] for each in node.fixed if each[0] == name))
            for name in self._names
        }
        replies = yield from caller.insist(requests, Proposal)
        caller.emit(RoundReport(caller.round, fresh_replies=len(replies)))
        if len(replies) < len(requests):
            raise _StopError
        quoted = [self._master.add(name, Choice.of(reply)) for name, reply in replies.items()]
        if any(reply.commitment not in reply.fitting for reply in replies.values()):
            return quoted, []
        return quoted, self._master.columns({name: set(reply.fitting) for name, reply in replies.items()})

    def _consider(self, mixture: Mixture) -> None:
        if mixture.cost < self._least_cost - 1e-7 * self._turnover:
            self._least_cost, self.better = mixture.cost, mixture


def _second_commitment(mixture: Mixture, name: str) -> tuple[float, str, int, int]:
    """The weight beside a microgrid's heaviest commitment, its name, and the two heaviest commitments."""
    used = mixture.by_commitment(name)
    if len(used) == 1:
        return 0.0, name, 0, 0
    return 1 - used[0][0], name, used[0][1], used[1][1]
