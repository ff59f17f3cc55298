"""A group controller: optimises its own devices in its turn, with all others as given, or joins a joint move."""

from collections.abc import Iterator
from zlib import crc32

import numpy as np

from ...base.record import Array
from ...models.cooperative.evaluation import Evaluator
from ...protocol.controller import Action, Broadcast, Event, Measurement, Received, Report, Send, SetTimer, Timer
from ...protocol.cooperative import GROUP_OF, DeviceState, GroupSlice, JointMove, OperatingPoints, Order, Ranges, Status
from ...protocol.cooperative_rounds import CLOSING_SLOTS, PATIENCE_ROUNDS, UNCONVERGED_GAIN, FeederEstimate, Timetable
from ...protocol.failure_detector import FailureDetector
from ...protocol.messages import COORDINATOR, Message
from .member import Member
from .monte_carlo import GroupSearch


class GroupController:
    """Controls all devices of one kind: it optimises them in its turn, publishes the result and orders them."""

    def __init__(self, setup: GroupSlice) -> None:
        self._setup = setup
        self._clock = Timetable(setup)
        self._estimate = FeederEstimate(setup)
        self._evaluator = Evaluator(setup.survey, setup.step_hours)
        self._search = GroupSearch(setup, self._evaluator)
        devices = setup.survey.devices
        self._members = {
            devices[index].name: Member(devices[index].name, index, setup.kind == "renewable")
            for index in setup.survey.members(setup.kind)
        }
        self._detector = FailureDetector(setup.rounds)
        self._others = [COORDINATOR, *(name for name in GROUP_OF.values() if name != setup.name)]
        self._heard: dict[str, int] = {}
        """The tick of each party's newest message."""
        self._master_reached = -setup.rounds - 1
        """The last tick at which another group is known to have heard the master."""
        self._born = 0
        self._round = 0
        self._turn_slots = np.zeros(0)
        self._rng = np.random.default_rng(0)
        self._move: JointMove | None = None
        self._move_heard_in = 0
        self._last_gain = 0.0
        """The share of the objective that its search gained in the last round."""
        self._outdated: list[str] = []
        """Whose word of the round before was missing in its newest turn, unless it followed a joint move."""
        self._repeats = 0

    def handle(self, event: Event) -> list[Action]:
        self._clock.now_ms = event.time_ms
        if isinstance(event, Received):
            self._hear(event.sender, event.message)
        elif isinstance(event, Measurement) and event.step != self._clock.step:
            return list(self._begin_step(event))
        elif isinstance(event, Timer):
            if event.name == "introduce":
                return [self._publication(0)]
            return list(self._take_turn() if event.name == "turn" else self._close())
        return []

    def _begin_step(self, measurement: Measurement) -> Iterator[Action]:
        setup, clock = self._setup, self._clock
        first = clock.step < 0
        clock.step = measurement.step
        self._estimate.read_tariff(measurement)
        self._rng = np.random.default_rng([setup.seed, crc32(setup.name.encode()), clock.step])
        own_slots = self._rng.uniform(1, 4, setup.rounds + 1)
        self._turn_slots = own_slots if setup.turn is None else np.full(setup.rounds + 1, setup.turn + 1.0)
        self._round = clock.round_now() - 1
        if first:
            self._born = clock.tick(self._round)
        self._move, self._last_gain, self._outdated, self._repeats = None, 0.0, [], 0
        for member in self._members.values():
            member.order = member.unanswered_since_ms = None
            self._detector.expect(member.name, clock.tick(self._round + 1))
        if measurement.round == 0:
            yield clock.timer("introduce", 1, 0.5)
        if self._round < setup.rounds and clock.at_ms(self._round + 1, self._turn_slots[self._round]) < clock.now_ms:
            self._round += 1
        yield self._next_timer()

    def _next_timer(self) -> SetTimer:
        if self._round < self._setup.rounds:
            return self._clock.timer("turn", self._round + 1, float(self._turn_slots[self._round]))
        return self._clock.timer("close", self._round + 1)

    def _hear(self, sender: str, message: Message) -> None:
        self._estimate.learn(message)
        self._clock.measure_delay(message)
        tick = self._clock.tick(message.round, message.step)
        if isinstance(message, Status | OperatingPoints):
            self._heard[sender] = max(tick, self._heard.get(sender, tick))
        if isinstance(message, OperatingPoints):
            self._master_reached = max(self._master_reached, tick - message.master_silent_rounds)
        elif isinstance(message, DeviceState) and sender in self._members and self._members[sender].hear(message):
            self._detector.heard(sender)
        elif isinstance(message, JointMove) and message.step == self._clock.step:
            # Within one round, the master can only withdraw a move.
            known = self._move
            if known is None or (message.round, not message.power_kw) >= (known.round, not known.power_kw):
                self._move, self._move_heard_in = message, self._round

    def _take_turn(self) -> Iterator[Action]:
        self._round += 1
        for member in self._members.values():
            if member.state and self._lost(member):
                member.set_point = member.state.set_point
        in_control = self._estimate.knows_loads and not self._cut_off()
        unheard = self._unheard(self._clock.tick(self._round) - 1)
        acts = in_control and not (unheard and self._setup.on_missing == "wait")
        move = self._move if self._round - self._move_heard_in <= PATIENCE_ROUNDS else None
        value = None
        if acts:
            value = self._adopt(move) if move and move.power_kw.keys() & self._members.keys() else self._optimise()
        self._outdated = [] if acts and move and move.power_kw else unheard
        yield self._publication(self._round)
        if acts and move and self._members:
            yield self._ranges()
        if in_control:
            yield from self._orders()
        yield Report({"round": self._round, "objective": value})
        yield self._next_timer()

    def _optimise(self) -> float | None:
        conditions = self._estimate.conditions
        has_effect = self._evaluator.live_part(conditions).devices_free
        device_kw = self._estimate.device_kw.copy()
        free = []
        for member in self._members.values():
            if (state := member.state) and not self._lost(member):
                device_kw[member.index] = member.power_kw
                if has_effect[member.index] and state.max_kw > state.min_kw:
                    free.append((member, state))
        limits_kw = np.array([state.min_kw for _, state in free]), np.array([state.max_kw for _, state in free])
        indices = [member.index for member, _ in free]
        best_kw, value = self._search.best(conditions, device_kw, indices, limits_kw, self._round, self._rng)
        for (member, _), power_kw in zip(free, best_kw.tolist(), strict=True):
            member.aim_at(power_kw)
        if self._round == self._setup.rounds and value is not None:
            self._last_gain = self._gain(device_kw, value)
        return value

    def _gain(self, before_kw: Array, value: float) -> float:
        """By what share `value` improves on the objective at `before_kw`."""
        before = self._value(before_kw)
        if before is None or abs(before - value) < 1e-6:
            return 0.0
        return self._evaluator.sense * (before - value) / max(abs(before), abs(value))

    def _value(self, device_kw: Array) -> float | None:
        conditions = self._estimate.conditions
        outcome = self._evaluator.evaluate(conditions, device_kw[None])
        return float(self._evaluator.value(conditions, outcome)[0]) if outcome.flows.converged[0] else None

    def _adopt(self, move: JointMove) -> float | None:
        """Takes its part of a joint move. A search of its own would undo that while the others have yet to follow."""
        device_kw = self._estimate.device_kw.copy()
        for member in self._members.values():
            if state := member.state:
                if member.name in move.power_kw and not self._lost(member):
                    member.aim_at(min(max(move.power_kw[member.name], state.min_kw), state.max_kw))
                device_kw[member.index] = member.power_kw
        return self._value(device_kw)

    def _ranges(self) -> Send:
        """A device that answers no order is left out, so that the master plans around it."""
        clock = self._clock
        overdue_before_ms = clock.at_ms(self._round - PATIENCE_ROUNDS + 1) - 2 * clock.delay_ms
        range_kw = {
            member.name: (state.min_kw, state.max_kw)
            for member in self._members.values()
            if (state := member.state) and state.step == clock.step
            if member.unanswered_since_ms is None or member.unanswered_since_ms >= overdue_before_ms
        }
        return Send(COORDINATOR, Ranges(step=clock.step, round=self._round, range_kw=range_kw))

    def _orders(self) -> Iterator[Action]:
        """New and unconfirmed ones."""
        for member in self._members.values():
            if member.state is None:
                yield Send(member.name, Order(step=self._clock.step, round=self._round, set_point=None))
                continue
            order = Order(step=self._clock.step, round=self._round, set_point=member.set_point)
            if member.order is None or member.order.set_point != order.set_point:
                member.order = order
            if not member.confirmed:
                if member.unanswered_since_ms is None:
                    member.unanswered_since_ms = self._clock.now_ms
                self._detector.expect(member.name, self._clock.tick(self._round))
                yield Send(member.name, order)

    def _publication(self, round_: int) -> Broadcast:
        power_kw = {member.name: member.power_kw for member in self._members.values() if member.state}
        silent_rounds = max(self._clock.tick(round_) - self._heard.get(COORDINATOR, self._born), 0)
        step = self._clock.step
        points = OperatingPoints(step=step, round=round_, power_kw=power_kw, master_silent_rounds=silent_rounds)
        self._estimate.learn(points)
        return Broadcast(points)

    def _close(self) -> Iterator[Action]:
        clock = self._clock
        in_control = self._estimate.knows_loads and not self._cut_off()
        orders = list(self._orders()) if in_control else []
        unheard = self._unheard(clock.tick(clock.rounds))
        if (orders or (unheard and not clock.fixed)) and clock.now_ms < clock.at_ms(clock.rounds + 1, CLOSING_SLOTS):
            yield from orders
            yield clock.repeat_timer("close", self._repeats)
            self._repeats += 1
            return
        reasons = []
        if self._last_gain > UNCONVERGED_GAIN:
            reasons.append(f"the rounds ran out while its search was still improving, by {self._last_gain:.1%}")
        if self._cut_off():
            reasons.append("cut off from the master for more than a step, so its devices are uncontrollable")
        elif unheard:
            reasons.append(f"the last round brought no word from {', '.join(unheard)}")
        elif self._outdated:
            reasons.append(f"its last turn came before the previous round's word from {', '.join(self._outdated)}")
        for member in self._members.values():
            if in_control and self._lost(member):
                reasons.append(f"{member.name} is silent for more than a step and counts as uncontrollable")
            elif in_control and not member.confirmed:
                reasons.append(f"{member.name} did not confirm its order")
        if reasons:
            yield Report(degraded="; ".join(reasons))

    def _unheard(self, since_tick: int) -> list[str]:
        return [name for name in self._others if self._heard.get(name, -1) < since_tick]

    def _lost(self, member: Member) -> bool:
        """Table 1: after more than a step of silence it is a load or source that nobody controls."""
        return self._detector.suspects(member.name, self._clock.tick(self._round))

    def _cut_off(self) -> bool:
        """Whether the master has been silent for more than a step, unless the other groups have lost it too."""
        step_ago = self._clock.tick(self._round) - self._setup.rounds
        last_heard = self._heard.get(COORDINATOR, self._born)
        if last_heard >= step_ago:
            return False
        company = any(self._heard.get(name, -1) >= step_ago for name in self._others)
        return not company or self._master_reached >= step_ago
