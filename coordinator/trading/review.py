"""The review of a negotiation's result: a check against the plans alone, and best responses that only lower its cost.

The plant nets the tie flows, so any set of plans can be followed. What it costs beyond not trading is

    Σ_m extra_cost_m − Σ_m grid(x_m) + grid(Σ_m x_m)

with tie flows x and the main grid's bill `grid`. The coordinator thus needs no microgrid's cost, only a difference.
"""

from collections.abc import Collection, Mapping
from math import inf
from typing import Any

import numpy as np

from ...base.record import Array
from ...models.plan import Tariff
from ...models.priorities import FINAL_CHARGE, OTHER_LOAD
from ...protocol.controller import RoundReport
from ...protocol.negotiation import Script
from ...protocol.trading import Check, Improve, Proposal
from .caller import Caller
from .choices import Choice, Choices, netted_steps
from .methods import Scale
from .search import PriceSearch, SearchSettings

_MOST_PASSES = 6
_NOT_TRADING: Choices = {}


class Review:
    """Finds the plans to accept. `terms` are the prices of a request, and `connected` names the closed tie lines."""

    def __init__(self, caller: Caller, terms: Mapping[str, Any], scale: Scale, connected: Collection[str]) -> None:
        self._caller, self._terms, self._scale, self._connected = caller, terms, scale, connected
        self._tariff = tariff = Tariff.read(terms)
        self._netted = netted_steps(tariff)
        self._same_kwh = 1e-6 * scale.power_kw * scale.step_hours * scale.steps
        self._checked: set[str] = set()
        self._silent: set[str] = set()
        self.cut_short = False
        """Whether time ran out while a microgrid may still have had a better response."""
        self.gap: float | None = None
        """What the search left between the plans and its lower bound, as a share of the turnover."""

    def choose(self, offers: Choices, *, converged: bool, search: SearchSettings | None) -> Script[Choices]:
        """Returns plans that are no worse than not trading, unless they converged and someone cannot be checked."""
        result = yield from self._check({name: offer.round for name, offer in offers.items()})
        self._checked = set(result)
        improve = search is not None or not converged or bool(self._tariff.outage.any())
        if converged and len(result) < len(offers):
            return (yield from self._improved(offers | result)) if improve else offers | result
        if not improve and not self._beats(_NOT_TRADING, result):
            return result
        best = alone = yield from self._check(dict.fromkeys(result, 0))
        # Time may run out, so the more promising start goes first.
        starts = [alone, result] if self._beats(alone, result) else [result, alone]
        if search is not None and len(alone) == len(result) > 1:
            return (yield from self._searched(starts, search, converged=converged))
        for start in starts:
            improved = yield from self._improved(start)
            if self._beats(improved, best) or (start is result and not self._beats(best, improved)):
                best = improved
        return best

    def _searched(self, starts: list[Choices], settings: SearchSettings, *, converged: bool) -> Script[Choices]:
        """Quotes take one round trip for all microgrids, so they come first where ADMM may have run out of time.

        With an outage ahead, a second search lets the microgrids give way for each other's load.
        """
        best = (yield from self._improved(starts[0])) if converged else starts[0]
        searches = []
        for scarce in (False, True) if self._tariff.outage.any() else (False,):
            known = [best, *starts]
            search = PriceSearch(self._caller, self._terms, self._scale, known, settings._replace(scarce=scarce))
            yield from search.run()
            if search.better is not None:
                result = yield from self._follow({name: search.better.target(name) for name in best})
                if len(result) == len(best) and self._beats(result, best):
                    best, converged = result, False
            searches.append(search)
        best = best if converged else (yield from self._improved(best))
        self.gap = min(search.gap_of(best) for search in searches)
        stopped = f"the plans lie within {self.gap:.3%} of the turnover from the bound" if self.gap < inf else ""
        self._caller.emit(RoundReport(self._caller.next_round(), stopped=stopped))
        return best

    def _follow(self, targets: Choices) -> Script[Choices]:
        """Each microgrid plans as if the others took up just its target, and the main grid any difference."""
        caller, round_ = self._caller, self._caller.next_round()
        fields: dict[str, Any] = {"step": caller.step, "round": round_, **self._terms}
        requests = {
            name: Improve(**fields, offer_round=target.round, others_kw=-target.exchange_kw * self._netted)
            for name, target in targets.items()
        }
        replies = yield from caller.insist(requests, Proposal)
        caller.emit(RoundReport(round_, fresh_replies=len(replies), stopped="mixed the quotes"))
        return {name: Choice.of(reply) for name, reply in replies.items()}

    def without(self, unconfirmed: Collection[str], accepted: Choices) -> Script[Choices]:
        """Returns the plans alone, if those who confirmed would lose by plans that count on those who did not."""
        rest = {name: choice for name, choice in accepted.items() if name not in unconfirmed}
        if len(rest) == len(accepted) or not self._checked.issuperset(rest) or not self._beats(_NOT_TRADING, rest):
            return {}
        return (yield from self._check({name: 0 for name in accepted if name in self._checked}))

    def _check(self, offer_rounds: Mapping[str, int]) -> Script[Choices]:
        if not offer_rounds:
            return {}
        caller, round_ = self._caller, self._caller.next_round()
        requests = {
            name: Check(step=caller.step, round=round_, offer_round=offer_round, **self._terms)
            for name, offer_round in offer_rounds.items()
        }
        replies = yield from caller.insist(requests, Proposal)
        caller.emit(RoundReport(round_, fresh_replies=len(replies), stopped="checked"))
        return {name: Choice.of(reply) for name, reply in replies.items()}

    def _improved(self, choices: Choices) -> Script[Choices]:
        """Block coordinate descent: each microgrid in turn gives its best response, until none has a better one."""
        caller = self._caller
        names = [name for name in choices if name in self._checked - self._silent]
        due = set(names)
        for _ in range(_MOST_PASSES):
            if not due:
                break
            round_, answered = caller.next_round(), 0
            for name in filter(due.__contains__, names):
                if caller.out_of_time:
                    self.cut_short = True
                    return choices
                due.remove(name)
                if (response := (yield from self._respond(name, choices))) is None:
                    continue
                answered += 1
                before, choices = choices, choices | {name: response}
                if self._beats(choices, before, margin=10):
                    due |= set(names).intersection(self._connected) - self._silent - {name}
            caller.emit(RoundReport(round_, fresh_replies=answered, stopped="" if due else "no better response"))
        return choices

    def _respond(self, name: str, choices: Choices) -> Script[Choice | None]:
        caller, own = self._caller, choices[name]
        others_kw = (self._flows_kw(choices).sum(axis=0) - own.exchange_kw) * self._netted * (name in self._connected)
        request = Improve(
            step=caller.step, round=caller.round, offer_round=own.round, others_kw=others_kw, **self._terms
        )
        if replies := (yield from caller.insist({name: request}, Proposal)):
            return Choice.of(replies[name])
        self._silent.add(name)
        return None

    def _beats(self, first: Choices, second: Choices, margin: float = 1.0) -> bool:
        """Load comes before a final charge, and that before money. `margin` widens the ties in money."""
        shortage_kwh, cost = np.subtract(self._beyond_alone(first), self._beyond_alone(second))
        if abs(shortage_kwh) > self._same_kwh:
            return bool(shortage_kwh < 0)
        shed_kwh, shortfall_kwh = _given_up_kwh(first) - _given_up_kwh(second)
        if abs(shortfall_kwh) > 10 * self._same_kwh:
            return bool(OTHER_LOAD * shed_kwh + FINAL_CHARGE * shortfall_kwh < 0)
        return bool(cost < -margin * self._same_kwh * self._scale.price)

    def _beyond_alone(self, choices: Choices) -> tuple[float, float]:
        """The shortage in kWh and the cost that these plans have beyond those of not trading."""
        tariff, hours = self._tariff, self._scale.step_hours
        flows_kw = self._flows_kw(choices) * self._netted
        net_kw = flows_kw.sum(axis=0)
        gain = hours * (tariff.cost_per_hour(flows_kw).sum() - tariff.cost_per_hour(net_kw).sum())
        deficit_kwh = hours * np.maximum(net_kw, 0) @ tariff.outage
        return (
            float(sum(choice.extra_shortage_kwh for choice in choices.values()) + deficit_kwh),
            float(sum(choice.extra_cost for choice in choices.values()) - gain),
        )

    def _flows_kw(self, choices: Choices) -> Array:
        return np.array([choice.exchange_kw for choice in choices.values()]).reshape(-1, self._scale.steps)


def _given_up_kwh(choices: Choices) -> Array:
    """The load with a price and the final charge that these plans give up, beyond the plans alone."""
    pairs = [(choice.extra_shed_kwh, choice.extra_final_shortfall_kwh) for choice in choices.values()]
    given_up_kwh: Array = np.array(pairs).reshape(-1, 2).sum(axis=0)
    return given_up_kwh
