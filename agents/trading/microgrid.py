"""A microgrid of the `trading` scheme: it bids in its turn, and follows the plan that is accepted."""

from collections.abc import Iterator
from typing import Any

from ...base.record import Array
from ...models.plan import Plan, Tariff
from ...models.trading.settlement import bill_per_hour
from ...protocol import trading
from ...protocol.controller import Action, Event, Measurement, Received, Report, Send, SetTimer, Timer
from ...protocol.messages import COORDINATOR, Ack
from ...protocol.trading import Accept, CostedOffer, Costs, Offer, Settle, TraderSlice, Turn
from ..dispatch.planner import Planner
from .subproblem import Bid, Bidder

_SILENCE = "silence"
_MOST_REQUESTS = 12


class Trader:
    """A microgrid's controller: it answers each turn with an offer, and plans alone when it hears nothing."""

    def __init__(self, setup: TraderSlice) -> None:
        self._setup = setup
        self._variant = trading.VARIANTS[setup.method]
        self._planner = Planner(setup)
        self._wait_ms = min(2 * setup.round_timeout_ms, setup.deadline_ms / 4)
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
            if isinstance(message, Turn):
                yield from self._take_turn(message)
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
        self._bids: dict[int, Bid] = {}
        self._in_force = self._in_force and self._accepted is not None and not planner.is_due(self._accepted)
        yield planner.follow(self._plan_at_hand(), fallback=not self._in_force)
        if not self._in_force:
            yield SetTimer(_SILENCE, self._wait_ms)

    def _plan_at_hand(self) -> Plan | None:
        """The last accepted plan for as long as it holds, then the microgrid's own."""
        if self._accepted is not None and self._planner.holds(self._accepted):
            return self._accepted
        return self._planner.plan

    def _look_after_itself(self) -> Iterator[Action]:
        planner = self._planner
        if self._accepted is None or not planner.holds(self._accepted):
            self._accepted = None
            planner.own_plan()
        yield planner.follow(self._plan_at_hand(), fallback=True)
        if self._requests < _MOST_REQUESTS:
            self._requests += 1
            yield Send(COORDINATOR, trading.Rejoin(step=planner.step, round=self._round))
            yield SetTimer(_SILENCE, self._wait_ms * self._requests)

    def _take_turn(self, turn: Turn) -> Iterator[Action]:
        if turn.round < self._round or turn.round <= self._accepted_round:
            return
        self._planner.hear(turn.step, turn.round, Tariff.read(vars(turn)))
        if self._in_force:
            self._in_force = False
            yield self._planner.follow(self._accepted, fallback=True)
        if turn.round not in self._bids:
            self._bids[turn.round] = self._bid(turn)
        bid = self._bids[turn.round]
        fields: dict[str, Any] = {"step": turn.step, "round": turn.round, "buy_kw": bid.buy_kw, "sell_kw": bid.sell_kw}
        fields["exchange_kw"] = bid.schedule.exchange_kw
        if self._variant.offer is CostedOffer:
            plan = self._as_plan(bid, (bid.buy_kw - bid.sell_kw).sum(axis=0))
            yield Send(COORDINATOR, CostedOffer(**fields, cost=float(plan.cost.sum())))
        else:
            yield Send(COORDINATOR, Offer(**fields))
        self._requests = 0
        yield SetTimer(_SILENCE, self._wait_ms)

    def _bid(self, turn: Turn) -> Bid:
        if self._bidder is None or not self._bidder.serves(turn):
            setup, state = self._setup, self._planner.state
            self._bidder = Bidder(setup.site, state, setup.step_hours, turn, one_way=self._variant.one_way)
        return self._bidder.bid(turn)

    def _as_plan(self, bid: Bid, peer_kw: Array) -> Plan:
        tariff = Tariff.read(vars(bid.turn))
        bill = self._setup.step_hours * bill_per_hour(bid.schedule.exchange_kw, peer_kw, tariff, bid.turn.peer_price)
        return Plan(bid.turn.step, self._planner.state, tariff, bid.schedule, bid.own_cost + bill, bid.gap_warning)

    def _adopt(self, accept: Accept) -> Iterator[Action]:
        """An offer made before a restart or a new measurement is void, so its acceptance is not acknowledged."""
        bid = self._bids.get(accept.offer_round)
        if bid is None or accept.round < self._round:
            return
        if accept.round > self._accepted_round:
            if bid.turn.relaxed:
                # Time ran out before the integer rounds, and a generator cannot run half on.
                bid = self._bid(bid.turn.model_copy(update={"relaxed": False}))
            plan = self._as_plan(bid, accept.trade_kw.sum(axis=0))
            if not self._planner.holds(plan):
                return
            self._accepted, self._accepted_round, self._in_force = plan, accept.round, True
            self._planner.plan = None
            yield SetTimer(_SILENCE, None)
            yield self._planner.follow(plan)
            negotiated_kw = (bid.buy_kw - bid.sell_kw).sum(axis=0)
            yield Report({"objective": float(plan.cost.sum()), "peer_kw": negotiated_kw}, degraded=plan.gap_warning)
        yield Send(COORDINATOR, Ack(step=accept.step, round=accept.round))

    def _costs(self, request: Settle) -> Costs:
        """The meter has the steps that are over; this one enters at its planned cost."""
        plan = self._plan_at_hand()
        if plan is None or not self._planner.holds(plan):
            plan = self._planner.own_plan()
        cost = self._values["cost"] + float(plan.cost[request.step - plan.step])
        return Costs(step=request.step, round=request.round, cost=cost, cost_alone=self._values["cost_alone"])
