"""The coordinator of the `trading` scheme: it decides when to negotiate, and has the result reviewed and accepted."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ...models.plan import Tariff
from ...models.trading.settlement import balanced_trades, side_payments, with_spared_load
from ...protocol.controller import Action, Apply, Event, Measurement, Received, Report, RoundReport
from ...protocol.messages import Ack
from ...protocol.negotiation import PERSISTENT, Script
from ...protocol.trading import VARIANTS, Accept, Costs, MarketSlice, Payment, Rejoin, RollCall, Settle
from .caller import ATTEMPTS, Caller
from .choices import Choice
from .iteration import Iteration
from .review import Review
from .search import SearchSettings

_NEGOTIATIONS_ON_REQUEST = 2
"""In one step, so that a microgrid that can never hear its acceptance does not keep all others negotiating."""
_SEARCH_WORK, _THOROUGH_SEARCHES, _LEAST_SEARCH_ROUNDS = 2400, 4, 20
"""The rounds of a search times its horizon. A long run cannot afford that each time, so later searches get less."""
_GOOD_GAP, _POOR_GAP = 1e-3, 0.02
"""As shares of the turnover: plans within the first need no converged ADMM, and those beyond the second may be poor."""


class Market(Caller):
    """Negotiates when a plan is due or a microgrid asks to rejoin, and settles the side payments."""

    def __init__(self, setup: MarketSlice) -> None:
        super().__init__(setup)
        self._setup = setup
        self._names = list(setup.limits_kw)
        self._terms: tuple[int, Tariff, tuple[bool, ...]] | None = None
        """The step, the tariff and the closed tie lines of the last negotiation that came to its end."""
        self._outside: set[str] = set()
        """The microgrids that follow no plan of that negotiation."""
        self._acknowledged: dict[str, tuple[int, int]] = {}
        self._measurement: Measurement | None = None
        self._busy = False
        self._granted = self._searches = 0

    def handle(self, event: Event) -> Iterable[Action]:
        if isinstance(event, Measurement):
            self._granted *= event.step == self.step
            self._measurement = event
        elif isinstance(event, Received) and isinstance(request := event.message, Rejoin):
            stale = request.step != self.step or (self.step, request.round) < self._acknowledged.get(event.sender, ())
            if stale or self._busy or self._measurement is None:
                return ()
            self._outside.add(event.sender)
            if self._granted >= _NEGOTIATIONS_ON_REQUEST:
                return ()
            event = replace(self._measurement, time_ms=event.time_ms)
        return super().handle(event)

    def negotiate(self, measurement: Measurement) -> Script[None]:
        self._busy = True
        values = measurement.values
        tariff, connected = Tariff.read(values), tuple(values["connected"])
        if self._is_due(tariff, connected) or (yield from self._someone_is_back()):
            self._terms = None
            yield from self._trade(values, tariff)
            self._terms = self.step, tariff, connected
        if self._outside:
            self.emit(Report(degraded=f"no agreement with {', '.join(n for n in self._names if n in self._outside)}"))
        if values["settle"]:
            yield from self._settle(tariff)
        self._busy = False

    def _is_due(self, tariff: Tariff, connected: tuple[bool, ...]) -> bool:
        if self._terms is None:
            return True
        step, then, closed = self._terms
        age = self.step - step
        return age >= self._setup.replan_every or closed != connected or not then.agrees_with(tariff, age)

    def _someone_is_back(self) -> Script[bool]:
        if not self._outside or self.out_of_time:
            return False
        self._granted += 1
        call = RollCall(step=self.step, round=self.next_round())
        calls = {name: call for name in self._names if name in self._outside}
        return bool((yield from self.ask(calls, Ack, attempts=2 * ATTEMPTS)))

    def _trade(self, values: Mapping[str, Any], tariff: Tariff) -> Script[None]:
        """Algorithm 2, the review of its result, then Algorithm 1 on the plans that it ended with."""
        iteration = Iteration(self, self._setup, values)
        shortfall = yield from iteration.run()
        offers = iteration.offers()
        if self._setup.as_published:
            if shortfall:
                self.emit(Report(degraded=f"the negotiation stopped short {shortfall}"))
            elif (kw := np.abs(iteration.stranded_kw).max()) > 1e-3 * iteration.rule.scale.power_kw:
                self.emit(Report(degraded=f"the plans are up to {kw:.3g} kW out of balance during the outage"))
            yield from self._accept({name: offer for name, offer in offers.items() if offer.round}, tariff)
            return
        connected = {name for name, closed in zip(self._names, values["connected"], strict=True) if closed}
        review = Review(self, iteration.terms, iteration.rule.scale, connected)
        chosen = yield from review.choose(offers, converged=not shortfall, search=self._next_search(iteration))
        if trouble := _trouble(shortfall, iteration.out_of_time, review):
            self.emit(Report(degraded=trouble))
        self.next_round()
        yield from self._accept(chosen, tariff)
        if withdrawal := (yield from review.without(self._outside, chosen)):
            self.emit(Report(degraded="the trades were withdrawn, since not all confirmed them"))
            self.next_round()
            yield from self._accept(withdrawal, tariff)

    def _next_search(self, iteration: Iteration) -> SearchSettings | None:
        if not VARIANTS[self._setup.method].searches:
            return None
        self._searches += 1
        work = _SEARCH_WORK * min(_THOROUGH_SEARCHES / self._searches, 1.0)
        max_rounds = max(round(work / iteration.rule.scale.steps), _LEAST_SEARCH_ROUNDS)
        return SearchSettings(iteration.price_per_kwh, max_rounds)

    def _accept(self, chosen: Mapping[str, Choice], tariff: Tariff) -> Script[None]:
        idle_kw = np.zeros(len(tariff.outage))
        exchange_kw = np.array([chosen[name].exchange_kw if name in chosen else idle_kw for name in self._names])
        trades_kw = balanced_trades(exchange_kw, tariff)
        notices = {}
        for m, name in enumerate(self._names):
            if name in chosen:
                net_kw = np.delete(trades_kw[m] - trades_kw[:, m], m, axis=0)
                notices[name] = Accept(
                    step=self.step, round=self.round, offer_round=chosen[name].round, trade_kw=net_kw
                )
        unconfirmed = yield from self.close(notices)
        self._outside = {name for name in self._names if name not in notices or name in unconfirmed}
        self._acknowledged = {name: (self.step, self.round) for name in self._names if name not in self._outside}

    def _settle(self, tariff: Tariff) -> Script[None]:
        request = Settle(step=self.step, round=self.next_round())
        costs = yield from self.ask_all(request, self._names, Costs, attempts=PERSISTENT)
        savings = {name: reply.cost_alone - reply.cost for name, reply in costs.items()}
        spared_kwh = {name: reply.spared_kwh for name, reply in costs.items()}
        payments = side_payments(with_spared_load(savings, spared_kwh, tariff))
        self.emit(Apply({"payments": payments}, fallback=len(costs) < len(self._names)))
        self.emit(RoundReport(self.round, fresh_replies=len(costs), stopped="settled"))
        notices = {name: Payment(step=self.step, round=self.round, amount=paid) for name, paid in payments.items()}
        yield from self.close(notices)


def _trouble(shortfall: str, out_of_time: bool, review: Review) -> str:
    """Why the result of a negotiation and its review may be a poor one, if it may."""
    proved = review.gap is not None and review.gap <= _GOOD_GAP
    if shortfall and not (proved and out_of_time):
        return f"the negotiation stopped short {shortfall}"
    if review.cut_short and not proved:
        return "the review of the negotiation stopped short (out of time)"
    if review.gap is not None and review.gap > _POOR_GAP:
        left = f", and may have missed a saving of {review.gap:.0%} of the turnover" if review.gap < inf else ""
        return f"the search for better plans stopped short{left}"
    return ""
