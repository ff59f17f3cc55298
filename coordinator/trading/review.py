"""The review of a negotiation's result: a check against the plans alone, and best responses that only lower its cost.

The plant nets the tie flows, so any set of plans can be followed. What it costs beyond not trading is

    Σ_m extra_cost_m − Σ_m grid(x_m) + grid(Σ_m x_m)

with tie flows x and the main grid's bill `grid`. The coordinator thus needs no microgrid's cost, only a difference.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...base.record import Array
from ...models.plan import Tariff
from ...protocol.controller import RoundReport
from ...protocol.negotiation import Script
from ...protocol.trading import Check, Improve, Proposal
from .caller import Caller
from .methods import Scale

_MOST_PASSES = 6
_MOST_SUPPLIERS = 3


class Choice(NamedTuple):
    """One microgrid's offer or proposal. An offer comes without its difference from the plan alone."""

    round: int
    exchange_kw: Array
    extra_cost: float = 0.0
    extra_shortage_kwh: float = 0.0

    @classmethod
    def of(cls, proposal: Proposal) -> "Choice":
        return cls(proposal.round, proposal.exchange_kw, proposal.extra_cost, proposal.extra_shortage_kwh)


Choices: TypeAlias = dict[str, Choice]
_NOT_TRADING: Choices = {}


class Review:
    """Finds the plans to accept. `terms` are the prices of a request, and `connected` names the closed tie lines."""

    def __init__(self, caller: Caller, terms: Mapping[str, Any], scale: Scale, connected: Collection[str]) -> None:
        self._caller, self._terms, self._scale, self._connected = caller, terms, scale, connected
        self._tariff = tariff = Tariff.read(terms)
        self._netted = (tariff.import_price >= tariff.export_price) | (tariff.outage > 0)
        self._same_kwh = 1e-6 * scale.power_kw * scale.step_hours * scale.steps
        self._checked: set[str] = set()
        self._silent: set[str] = set()
        self.cut_short = False
        """Whether time ran out while a microgrid may still have had a better response."""

    def choose(self, offers: Choices, *, converged: bool, improve: bool) -> Script[Choices]:
        """Returns plans that are no worse than not trading, unless they converged and someone cannot be checked."""
        result = yield from self._check({name: offer.round for name, offer in offers.items()})
        self._checked = set(result)
        improve = improve or not converged or bool(self._tariff.outage.any())
        if converged and len(result) < len(offers):
            return (yield from self._improved(offers | result)) if improve else offers | result
        if not improve and not self._beats(_NOT_TRADING, result):
            return result
        best = alone = yield from self._check(dict.fromkeys(result, 0))
        # Time may run out, so the more promising start goes first.
        starts = [alone, result] if self._beats(alone, result) else [result, alone]
        for start in starts:
            improved = yield from self._improved(start)
            if self._beats(improved, best) or (start is result and not self._beats(best, improved)):
                best = improved
        return best

    def covers(self, offers: Choices) -> bool:
        """Whether all these microgrids answer checks, so that two results can be compared."""
        return bool(offers) and (self._checked - self._silent).issuperset(offers)

    def better_of(self, best: Choices, offers: Choices) -> Script[Choices]:
        """Returns the result of another negotiation if, once improved, it beats the best so far."""
        result = yield from self._check({name: offers[name].round for name in best if name in offers})
        if len(result) < len(best):
            return best
        result = yield from self._improved(result)
        return result if self._beats(result, best) else best

    def with_other_suppliers(self, best: Choices) -> Script[Choices]:
        """Tries to replace several suppliers by one, a move that no single best response can make.

        Each microgrid says what it would supply if no other one exported. The cheapest few are each taken up on that,
        and the others respond. That is repeated for as long as it gains.
        """
        for _ in range(_MOST_PASSES):
            before, best = best, (yield from self._try_suppliers(best))
            if not self._beats(best, before, margin=10):
                break
        return best

    def _try_suppliers(self, best: Choices) -> Script[Choices]:
        caller, hours = self._caller, self._scale.step_hours
        names = [name for name in best if name in self._connected and name not in self._silent]
        if caller.out_of_time or len(names) < 2:
            return best
        imports_kw = {name: np.maximum(best[name].exchange_kw, 0) * self._netted for name in names}
        total_kw, round_ = np.sum(list(imports_kw.values()), axis=0), caller.next_round()
        fields: dict[str, Any] = {"step": caller.step, "round": round_, **self._terms}
        requests = {
            name: Improve(**fields, offer_round=best[name].round, others_kw=total_kw - imports_kw[name])
            for name in names
        }
        replies = yield from caller.insist(requests, Proposal)
        caller.emit(RoundReport(round_, fresh_replies=len(replies), stopped="asked for other suppliers"))
        price = {}
        for name, reply in replies.items():
            flows_kw = np.array([reply.exchange_kw, best[name].exchange_kw])
            bills = hours * self._tariff.cost_per_hour(flows_kw).sum(axis=1)
            if (more_kwh := hours * float((flows_kw[1] - flows_kw[0]).sum())) > 1e3 * self._same_kwh:
                price[name] = (reply.extra_cost - bills[0] - best[name].extra_cost + bills[1]) / more_kwh
        start = best
        for name in sorted(price, key=price.__getitem__)[:_MOST_SUPPLIERS]:
            # The new supplier responds last, or it would take its offer back before the others had made room.
            others = {other: choice for other, choice in start.items() if other != name}
            result = yield from self._improved(others | {name: Choice.of(replies[name])})
            best = result if self._beats(result, best) else best
        return best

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
        """Load comes before money. `margin` widens the differences in money that count as none."""
        shortage_kwh, cost = np.subtract(self._beyond_alone(first), self._beyond_alone(second))
        if abs(shortage_kwh) > self._same_kwh:
            return bool(shortage_kwh < 0)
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
