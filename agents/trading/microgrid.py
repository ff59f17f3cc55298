"""A microgrid of the `trading` scheme: it bids in its turn, and follows the plan that is accepted."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...base.record import Array
from ...models.plan import Plan, Tariff
from ...models.trading.settlement import bill_per_hour, spared_kwh
from ...protocol import trading
from ...protocol.controller import (
    WANTS_PLANS,
    Action,
    Event,
    Measurement,
    PlanReport,
    Received,
    Report,
    Send,
    SetTimer,
    Timer,
)
from ...protocol.messages import COORDINATOR, Ack
from ...protocol.trading import Accept, Check, CostedOffer, Costs, Improve, Offer, Settle, Terms, TraderSlice, Turn
from ..dispatch.patience import Patience
from ..dispatch.planner import Planner
from .proposals import Proposer
from .subproblem import Bid, Bidder

_SILENCE = "silence"
_MOST_REQUESTS = 12


class Trader:
    """A microgrid's controller: it answers each turn with an offer, and plans alone when it hears nothing."""

    def __init__(self, setup: TraderSlice) -> None:
        self._setup = setup
        self._variant = trading.VARIANTS[setup.method]
        self._planner = Planner(setup)
        self._wait = Patience(setup, 2 * setup.round_timeout_ms, setup.deadline_ms / 4)
        self._accepted: Plan | None = None
        self._round = self._accepted_round = 0
        self._in_force = False
        """The accepted plan holds, and no later negotiation is known to have begun."""

    def handle(self, event: Event) -> Iterator[Action]:
        if isinstance(event, Measurement):
            yield from self._measure(event)
        elif isinstance(event, Timer):
            yield from self._look_after_itself()
        elif isinstance(event, Received) and event.message.step == self._planner.step:
            message = event.message
            self._round = max(self._round, message.round)
            if isinstance(message, Terms):
                yield from self._answer(message, event.time_ms)
            elif isinstance(message, Accept):
                yield from self._adopt(message)
            elif isinstance(message, Settle):
                yield Send(COORDINATOR, self._costs(message))
            elif isinstance(message, trading.RollCall | trading.Payment):
                yield Send(COORDINATOR, Ack(step=message.step, round=message.round))

    def _measure(self, measurement: Measurement) -> Iterator[Action]:
        planner = self._planner
        if measurement.step != planner.step:
            self._accepted_round = 0
        planner.measure(measurement.step, measurement.values)
        self._values, self._round, self._requests = measurement.values, measurement.round, 0
        self._bidder: Bidder | None = None
        self._proposer = Proposer(self._setup, planner)
        self._bids: dict[int, Bid] = {}
        self._in_force = self._in_force and self._accepted is not None and not planner.is_due(self._accepted)
        yield planner.follow(self._plan_at_hand(), fallback=not self._in_force)
        if not self._in_force:
            self._wait.begin(measurement.time_ms)
            yield SetTimer(_SILENCE, self._wait.wait_ms)

    def _plan_at_hand(self) -> Plan | None:
        """The last accepted plan for as long as it holds, then the microgrid's own."""
        if self._accepted is not None and self._planner.holds(self._accepted):
            return self._accepted
        return self._planner.plan

    def _fall_back(self) -> Action:
        planner = self._planner
        if self._accepted is None or not planner.holds(self._accepted):
            self._accepted = None
            planner.own_plan()
        return planner.follow(self._plan_at_hand(), fallback=True)

    def _look_after_itself(self) -> Iterator[Action]:
        yield self._fall_back()
        if self._requests < _MOST_REQUESTS:
            self._requests += 1
            yield Send(COORDINATOR, trading.Rejoin(step=self._planner.step, round=self._round))
            yield SetTimer(_SILENCE, self._wait.wait_ms * self._requests)

    def _answer(self, request: Terms, now_ms: float) -> Iterator[Action]:
        if request.round < self._round or request.round <= self._accepted_round:
            return
        self._planner.hear(request.step, request.round, Tariff.read(vars(request)))
        if not (self._bids or self._setup.as_published):
            # The negotiation may last until the deadline, so the set points must be sound before it begins.
            yield self._fall_back()
        if self._in_force:
            self._in_force = False
            yield self._planner.follow(self._accepted, fallback=True)
        if request.round not in self._bids:
            if (bid := self._plan_for(request)) is None:
                return
            self._bids[request.round] = bid
            if isinstance(request, Turn):
                yield from self._report_plan(bid)
            self._wait.end(now_ms)
            self._wait.begin(now_ms)
        bid = self._bids[request.round]
        yield Send(COORDINATOR, self._offer(bid) if isinstance(request, Turn) else self._proposer.proposal(bid))
        self._requests = 0
        yield SetTimer(_SILENCE, self._wait.wait_ms)

    def _report_plan(self, bid: Bid) -> Iterator[Action]:
        if WANTS_PLANS in self._values:
            yield PlanReport(bid.schedule.exchange_kw, float(bid.own_cost.sum()))

    def _plan_for(self, request: Terms) -> Bid | None:
        """Returns `None` if the request names an offer from before a restart or a new measurement."""
        if isinstance(request, Turn):
            return self._bid(request)
        if isinstance(request, trading.Quote):
            return self._proposer.quote(request)
        assert isinstance(request, Check | Improve)
        bid = self._bids.get(request.offer_round) if request.offer_round else self._proposer.alone(request)
        if bid is None:
            return None
        if isinstance(request, Improve):
            return self._proposer.best_response(request, bid)
        return replace(self._integer(bid), terms=request)

    def _offer(self, bid: Bid) -> Offer:
        fields: dict[str, Any] = {"step": bid.terms.step, "round": bid.terms.round}
        fields |= {"buy_kw": bid.buy_kw, "sell_kw": bid.sell_kw, "exchange_kw": bid.schedule.exchange_kw}
        if self._variant.offer is CostedOffer:
            plan = self._as_plan(bid, (bid.buy_kw - bid.sell_kw).sum(axis=0))
            return CostedOffer(**fields, cost=float(plan.cost.sum()))
        return Offer(**fields)

    def _integer(self, bid: Bid) -> Bid:
        """A negotiation may end before its integer rounds, and a generator cannot run half on."""
        if isinstance(bid.terms, Turn) and bid.terms.relaxed:
            return self._bid(bid.terms.model_copy(update={"relaxed": False}))
        return bid

    def _bid(self, turn: Turn) -> Bid:
        if self._bidder is None or not self._bidder.serves(turn):
            setup, state, one_way = self._setup, self._planner.state, self._variant.one_way
            self._bidder = Bidder(
                setup.site, state, setup.step_hours, turn, one_way=one_way, as_published=setup.as_published
            )
        return self._bidder.bid(turn)

    def _as_plan(self, bid: Bid, peer_kw: Array) -> Plan:
        tariff = Tariff.read(vars(bid.terms))
        bill = self._setup.step_hours * bill_per_hour(bid.schedule.exchange_kw, peer_kw, tariff, bid.terms.peer_price)
        return Plan(bid.terms.step, self._planner.state, tariff, bid.schedule, bid.own_cost + bill, bid.gap_warning)

    def _adopt(self, accept: Accept) -> Iterator[Action]:
        """An offer made before a restart or a new measurement is void, so its acceptance is not acknowledged."""
        bid = self._bids.get(accept.offer_round)
        if bid is None or accept.round < self._round:
            return
        if accept.round > self._accepted_round:
            bid = self._integer(bid)
            plan = self._as_plan(bid, accept.trade_kw.sum(axis=0))
            if not self._planner.holds(plan):
                return
            self._accepted, self._accepted_round, self._in_force = plan, accept.round, True
            self._planner.plan = None
            yield SetTimer(_SILENCE, None)
            yield self._planner.follow(plan)
            yield from self._report_plan(bid)
            negotiated_kw = (bid.buy_kw - bid.sell_kw).sum(axis=0)
            yield Report({"objective": float(plan.cost.sum()), "peer_kw": negotiated_kw}, degraded=plan.gap_warning)
        yield Send(COORDINATOR, Ack(step=accept.step, round=accept.round))

    def _costs(self, request: Settle) -> Costs:
        """The meter has the steps that are over; this one enters at its planned cost."""
        plan = self._plan_at_hand()
        if plan is None or not self._planner.holds(plan):
            plan = self._planner.own_plan()
        cost = self._values["cost"] + float(plan.cost[request.step - plan.step])
        return Costs(
            step=request.step,
            round=request.round,
            cost=cost,
            cost_alone=self._values["cost_alone"],
            spared_kwh=spared_kwh(self._setup.site, self._values, plan, request.step, self._setup.step_hours),
        )
