"""The master controller: opens each round, proposes joint moves, and sheds load in a short island."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...models.cooperative.evaluation import Evaluator
from ...models.cooperative.model import Conditions
from ...protocol import controller
from ...protocol.controller import Action, Apply, Broadcast, Measurement, Report, RoundReport, Send, SetTimer
from ...protocol.cooperative import GROUP_OF, MasterSlice, OperatingPoints, Ranges, Status, SwitchOrder, SwitchState
from ...protocol.cooperative_rounds import CLOSING_SLOTS, PATIENCE_ROUNDS, SLOTS_A_ROUND, FeederEstimate, Timetable
from ...protocol.failure_detector import FailureDetector
from ...protocol.messages import Message
from .joint_moves import JointMoves
from .shedding import SEARCH_TOLERANCE, loads_to_shed

_ATTEMPTS = 10
"""A switch that has not confirmed an order after so many counts as out of reach, until it does."""


class SwitchOrders:
    """The master's orders to the loads' switches in one step."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self.shed = np.zeros(len(names), np.bool_)
        self.unconfirmed: dict[str, SwitchOrder] = {}
        self._detector = FailureDetector(_ATTEMPTS)
        self._serial = 0
        self.repeats = 0
        """How often the newest orders have been sent."""

    @property
    def reachable(self) -> NDArray[np.bool_]:
        return np.array([not self._detector.suspects(name) for name in self._names], np.bool_)

    def order(self, shed: NDArray[np.bool_], step: int, round_: int) -> None:
        self._serial += 1
        for index in np.flatnonzero(shed != self.shed):
            order = SwitchOrder(step=step, round=round_, shed=bool(shed[index]), serial=self._serial)
            self.unconfirmed[self._names[index]] = order
            self.repeats = 0
        self.shed = shed

    def confirm(self, name: str, state: SwitchState) -> None:
        order = self.unconfirmed.get(name)
        if order and (order.step, order.serial) == (state.step, state.serial) and state.round >= order.round:
            del self.unconfirmed[name]
            self._detector.heard(name)

    def send(self, round_: int) -> Iterator[Send]:
        self.repeats += 1
        for name, order in self.unconfirmed.items():
            self._detector.missed(name)
            yield Send(name, order.model_copy(update={"round": round_}))


class Master:
    """The master controller of Parol et al."""

    def __init__(self, setup: MasterSlice) -> None:
        self._setup = setup
        self._clock = Timetable(setup)
        self._estimate = FeederEstimate(setup)
        self._evaluator = Evaluator(setup.survey, setup.step_hours)
        self._switches = SwitchOrders([])
        self._moves: JointMoves | None = None
        self._conditions: Conditions = self._estimate.conditions
        """With every load in full, shed or not."""
        self._round = 0
        self._whole_rounds_from = 1
        """The first round in which every group could know the present conditions."""
        self._published: dict[str, int] = {}
        self._in_touch = -PATIENCE_ROUNDS
        """The last tick at which a group is known to have heard the master."""

    def handle(self, event: controller.Event) -> list[Action]:
        self._clock.now_ms = event.time_ms
        if isinstance(event, controller.Received):
            self._hear(event.sender, event.message)
        elif isinstance(event, Measurement):
            return list(self._observe(event))
        elif isinstance(event, controller.Timer):
            steps = {
                "round": self._end_round,
                "switches": self._repeat_orders,
                "close": self._close,
                "judge": self._judge,
            }
            return list(steps[event.name]())
        return []

    def _observe(self, measurement: Measurement) -> Iterator[Action]:
        """A step begins, the master has restarted, or the grid has changed."""
        clock, values = self._clock, measurement.values
        self._conditions = Conditions(
            values["island"], frozenset(values["open_lines"]), values["load_kw"], tuple(values["prices"])
        )
        incident = measurement.step == clock.step
        if not incident:
            clock.step = measurement.step
            self._round = min(clock.round_now(), clock.rounds)
            self._switches = SwitchOrders([load.name for load in self._setup.survey.loads])
            # What an earlier incarnation of the master shed in this step is still off.
            self._switches.shed = np.array(values["shed"], np.bool_)
            self._moves = JointMoves(self._setup, self._evaluator, clock) if self._setup.joint_moves else None
            yield clock.timer("round", self._round + 1)
        elif self._moves:
            self._moves.withdraw()
        self._whole_rounds_from = self._round + (clock.now_ms >= clock.at_ms(self._round, 1))
        # After an incident every load gets a new chance, if the groups still have a turn to supply it.
        if not self._conditions.island or (incident and self._whole_rounds_from <= clock.rounds):
            yield from self._switch(np.zeros_like(self._switches.shed))
        yield from self._announce()
        if clock.round_now() > clock.rounds:
            yield SetTimer("close", clock.slot_ms)

    def _hear(self, sender: str, message: Message) -> None:
        self._estimate.learn(message)
        self._clock.measure_delay(message)
        if isinstance(message, SwitchState):
            self._switches.confirm(sender, message)
        elif isinstance(message, Ranges) and self._moves:
            self._moves.hear(sender, message)
        elif isinstance(message, OperatingPoints):
            tick = self._clock.tick(message.round, message.step)
            self._published[sender] = max(tick, self._published.get(sender, tick))
            self._in_touch = max(self._in_touch, tick - message.master_silent_rounds)

    def _announce(self) -> Iterator[Broadcast]:
        conditions = self._after_shedding()
        status = Status(
            step=self._clock.step,
            round=self._round,
            island=conditions.island,
            open_lines=tuple(sorted(conditions.open_lines)),
            load_kw=conditions.load_kw,
        )
        yield Broadcast(status)
        if self._moves:
            yield Broadcast(self._moves.message(self._round))

    def _after_shedding(self) -> Conditions:
        return replace(self._conditions, load_kw=np.where(self._switches.shed, 0.0, self._conditions.load_kw))

    def _end_round(self) -> Iterator[Action]:
        clock = self._clock
        last = self._round >= clock.rounds
        conditions = self._after_shedding()
        outcome = self._evaluator.evaluate(conditions, self._estimate.device_kw[None])
        converged = outcome.flows.converged[0]
        yield RoundReport(
            self._round,
            primal_residual=float(outcome.violation[0]) if converged else None,
            objective=float(self._evaluator.value(conditions, outcome)[0]) if converged else None,
            fresh_replies=sum(self._published.get(name) == clock.tick(self._round) for name in GROUP_OF.values()),
            stopped="max_rounds" if last else "",
        )
        if last:
            yield from self._close()
            if self._moves or not clock.fixed:
                yield clock.timer("judge", clock.rounds + 1, min(2 * clock.delay_ms / clock.slot_ms, CLOSING_SLOTS))
            return
        # The first whole round shows what the groups can do, and the second whether their orders took effect.
        if self._round > self._whole_rounds_from:
            yield from self._review_shedding()
        self._round += 1
        if self._moves:
            self._moves.review(self._after_shedding(), self._estimate.device_kw, self._round)
        yield from self._announce()
        yield clock.timer("round", self._round + 1)

    def _review_shedding(self) -> Iterator[Action]:
        """The groups rank infeasible candidates by their violation, so what is still missing, no candidate has."""
        if not self._conditions.island:
            return
        device_kw, switches, load_kw = self._estimate.device_kw, self._switches, self._conditions.load_kw
        reachable = switches.reachable
        shed = loads_to_shed(self._evaluator, self._conditions, device_kw, reachable)
        if shed.any() and self._moves:
            # What no group can supply by itself, a joint move may, if the groups have a turn left to make it.
            if self._round < self._clock.rounds:
                device_kw = self._moves.best_kw(self._conditions, device_kw)
            shed = loads_to_shed(self._evaluator, self._conditions, device_kw, reachable, SEARCH_TOLERANCE)
        if (kept := switches.shed & reachable).any():
            # The groups ease off once load is shed, so choosing afresh alone could ratchet the shedding up.
            relieved = replace(self._conditions, load_kw=np.where(kept, 0.0, load_kw))
            kept |= loads_to_shed(self._evaluator, relieved, device_kw, reachable)
            shed = kept if load_kw @ kept <= load_kw @ shed else shed
        yield from self._switch(shed)

    def _switch(self, shed: NDArray[np.bool_]) -> Iterator[Action]:
        self._switches.order(shed, self._clock.step, self._round)
        if self._clock.fixed or not self._switches.repeats:
            yield from self._repeat_orders()

    def _repeat_orders(self) -> Iterator[Action]:
        clock = self._clock
        if self._switches.unconfirmed and clock.now_ms < clock.at_ms(clock.rounds + 1, CLOSING_SLOTS):
            yield from self._switches.send(self._round)
            yield clock.repeat_timer("switches", self._switches.repeats - 1)

    def _hold_island(self) -> Apply:
        lost_before = max(self._clock.tick(self._clock.rounds) - PATIENCE_ROUNDS, 0)
        return Apply({"hold_island": self._in_touch > lost_before})

    def _judge(self) -> Iterator[Action]:
        """Judges the step once the last round's messages have had time to arrive."""
        yield self._hold_island()
        if self._moves:
            for reason in self._moves.shortfalls(self._after_shedding(), self._estimate.ordered_kw):
                yield Report(degraded=reason)

    def _close(self) -> Iterator[Action]:
        clock = self._clock
        yield self._hold_island()
        if clock.now_ms < clock.at_ms(clock.rounds + 1, CLOSING_SLOTS - SLOTS_A_ROUND):
            # An incident after the groups' last turn is left to primary control, which may need no shedding.
            if self._whole_rounds_from <= clock.rounds:
                yield from self._review_shedding()
            if self._switches.unconfirmed:
                yield SetTimer("close", SLOTS_A_ROUND * clock.slot_ms)
        elif self._switches.unconfirmed:
            yield Report(degraded=f"could not reach the switch of {', '.join(self._switches.unconfirmed)}")
