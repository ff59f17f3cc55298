"""The hub: it keeps virtual time, hands out the controllers' turns, and passes their set points to the plant.

A step runs in batches. The hub takes the turns that are due from the event queue and gives them to the runtime. It
then carries out the actions in the order of the turns, whichever process answered first, so that runs repeat.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol

from ...protocol.codec import Packer, unpack
from ...protocol.controller import PLAN, WANTS_PLANS
from ...protocol.messages import COORDINATOR
from ...scenarios.base import Scenario
from ...scenarios.faults import parse_fault
from ...schemes.grid import GridState
from ...schemes.own_method import scheme_of
from ..runtime import ExternalEvent, Runtime
from ..wire import frames
from .event_queue import MEASURE, Due, Envelope, EventQueue
from .fault_schedule import FaultSchedule
from .judge import Judge
from .liveness import Liveness
from .recorder import Recorder
from .router import Breach, Router

_MOST_BATCHES = 1_000_000
"""The limit for one step. With no latency, controllers could talk for ever without reaching the deadline."""


class ExternalInputs(Protocol):
    """The wall clock, the operator and process failures, or a recording of them. `tick` counts the hub's polls."""

    def poll(self, tick: int, time_ms: float, between_rounds: bool) -> Iterable[ExternalEvent]:
        """Yields the external events, and ends when the run may go on at `time_ms`."""

    def leaving(self, tick: int) -> Collection[str]:
        """In a replay: the controllers whose recorded exit falls on `tick`. They get no turn."""


class Hub:
    """Runs a scenario's steps. It stands for the communication network and, through the plant, for the physics."""

    def __init__(
        self,
        scenario: Scenario,
        runtime: Runtime,
        inputs: ExternalInputs,
        liveness: Liveness,
        recorder: Recorder,
        *,
        wants_plans: bool = False,
    ) -> None:
        """With `wants_plans`, the built-in controllers report their plans in the first step. That takes time."""
        self._scenario = scenario
        self._runtime = runtime
        self._inputs = inputs
        self._recorder = recorder
        self._plant = recorder.plant
        self._at = recorder.status
        self._liveness = liveness
        self._schedule = FaultSchedule(scenario.faults)
        self._queue = EventQueue()
        self._latency_ms = scenario.network.latency_ms
        self._router = Router(scenario, liveness.roles, self._queue, recorder.journal, decoded=runtime.decoded)
        self._judge = Judge(self._plant)
        self._wants_plans = wants_plans or scenario.has_own_method
        self._peers = scheme_of(scenario).methods[scenario.method].architecture == "peer_to_peer"
        self._packer = Packer()
        self._tick = 0
        self._wake_ms = 0.0
        self._grid = GridState()
        self._open = self._settled = False
        self._at.faults = self._schedule.listing(0)

    def run(self, steps: int) -> None:
        for step in range(steps):
            self._run_step(step)
        if steps == self._scenario.steps:
            for receiver, envelope in self._queue.envelopes():
                self._router.drop(envelope, receiver, self._at.time_ms, "the run ended")

    def _run_step(self, step: int) -> None:
        scenario, at = self._scenario, self._at
        start_ms = step * scenario.step_ms
        at.step, at.round, at.time_ms = step, 0, start_ms
        self._wake_ms, self._settled, self._router.sent_bytes = start_ms, False, 0
        self._poll(start_ms, between_rounds=True)
        self._refresh_faults()
        self._plant.begin(step, self._grid)
        self._open = True
        self._liveness.note_absences()
        self._wake(self._liveness.roles)
        self._deliver_until(start_ms + scenario.deadline_ms)
        self._settled = True
        self._refresh_faults()
        self._deliver_until(start_ms + scenario.deadline_ms)
        self._open = False
        self._queue.cancel_timers()
        self._judge.close_round(at.round, self._router.sent_bytes)
        self._recorder.judged(*self._judge.end_step())
        result = self._plant.advance()
        self._deliver_until(start_ms + scenario.step_ms)
        self._recorder.end_step(result)

    def _poll(self, time_ms: float, *, between_rounds: bool = False) -> None:
        self._tick += 1
        for event in self._inputs.poll(self._tick, time_ms, between_rounds):
            if self._liveness.knows(event):
                continue
            self._recorder.external_event(event, self._tick)
            if event.kind == "exit":
                self._liveness.lose(event.node, event.detail)
                self._queue.cancel_timers(event.node)
            elif event.kind == "join":
                self._liveness.regain(event.node)
                self._wake([event.node])
            elif event.fault is not None:
                if event.kind == "inject":
                    self._schedule.faults[event.fault] = parse_fault(event.detail)
                else:
                    self._schedule.faults.pop(event.fault, None)
                self._refresh_faults()

    def _refresh_faults(self) -> None:
        schedule, at = self._schedule, self._at
        started, ended = schedule.move_to(at.step, at.round, self._settled)
        at.faults = schedule.listing(at.step)
        if started or ended:
            self._recorder.faults_changed(started, ended)
            self._router.links.set_faults(schedule.on_links())
            killed, restarted = self._liveness.crash(schedule.crashed(self._liveness.roles))
            for name in killed:
                self._queue.cancel_timers(name)
            self._wake(restarted)
        grid = schedule.grid(at.step)
        if grid != self._grid:
            self._grid = grid
            if self._open:
                noticing = list(self._plant.change(grid))
                self._wake(self._liveness.roles if self._peers and COORDINATOR in noticing else noticing)

    def _wake(self, names: Iterable[str]) -> None:
        """Queues a measurement for each of these controllers. Between steps, the next step's start does that."""
        if self._open:
            due = self._queue.at(self._wake_ms)
            for name in names:
                if name in self._liveness.incarnations and MEASURE not in due.setdefault(name, []):
                    due[name].append(MEASURE)

    def _deliver_until(self, end_ms: float) -> None:
        for _ in range(_MOST_BATCHES):
            if (next_ms := self._queue.next_ms()) >= end_ms:
                return
            self._poll(next_ms)
            if (next_ms := self._queue.next_ms()) < end_ms:
                # Nothing that is sent in these turns can arrive within one latency, so they may run side by side.
                self._take_turns(self._queue.take(min(next_ms + self._latency_ms, end_ms)))
        self._recorder.degrade(f"the controllers were still talking after {_MOST_BATCHES:,} turns")

    def _take_turns(self, batch: Sequence[Due]) -> None:
        at, now = self._at, self._liveness.incarnations
        self._wake_ms = batch[-1].time_ms
        before = dict(now) if len(batch) > 1 else {batch[0].name: now.get(batch[0].name)}
        leaving = self._inputs.leaving(self._tick + 1)
        live = (due for due in batch if before.get(due.name) and due.name not in leaving)
        self._runtime.hand_out({due.name: turn for due in live if (turn := self._turn(due))})
        # Work whose order does not matter is done while the controllers compute.
        self._recorder.journal.flush_if_due()
        check, step = self._router.check, at.step
        replies = {
            name: [check(name, action, step) if isinstance(action, frames.SendAction) else action for action in actions]
            for name, actions in self._runtime.answers()
        }
        at.time_ms = batch[0].time_ms
        self._poll(at.time_ms)
        for due in batch:
            name = due.name
            at.time_ms, incarnation = due.time_ms, before.get(name)
            heard = incarnation is not None and incarnation == now.get(name)
            for item in due.items:
                if isinstance(item, Envelope):
                    if heard:
                        self._router.arrive(item, name, at.time_ms)
                    else:
                        self._router.drop(item, name, at.time_ms, "the receiver is down")
            for action in replies.get(name, ()):
                # A controller's own message may open the round in which it crashes.
                if incarnation != now.get(name):
                    break
                self._act(name, action)

    def _turn(self, due: Due) -> frames.TurnFrame | None:
        unstarted = self._liveness.unstarted
        events: list[frames.WireEvent] = []
        for item in due.items:
            if isinstance(item, Envelope):
                if not item.corrupt:
                    events.append(item.event)
            elif isinstance(item, frames.TimerEvent):
                events.append(item)
            elif self._open:
                values = self._packer.pack(self._measure(due.name))
                measurement = frames.MeasurementEvent(self._at.step, self._at.round, values)
                if due.name in unstarted:
                    unstarted.remove(due.name)
                    events = [frames.StartEvent(), measurement, *events]
                else:
                    events.append(measurement)
        return frames.TurnFrame(due.time_ms, events) if events and due.name not in unstarted else None

    def _measure(self, name: str) -> Mapping[str, Any]:
        values = self._plant.measure(name)
        if self._peers:
            # With no coordinator to tell them, all controllers measure what it would.
            values = {**self._plant.measure(COORDINATOR), **values}
        if self._wants_plans and self._at.step == 0 and self._judge.expects(name):
            values = {**values, WANTS_PLANS: True}
        return values

    def _act(self, name: str, action: Envelope | Breach | frames.LocalAction) -> None:
        at = self._at
        if isinstance(action, Envelope):
            if action.round <= at.round or self._open_round(action):
                self._router.send(action, at.time_ms)
        elif isinstance(action, Breach):
            self._router.refuse(name, action, (at.time_ms, at.step, at.round))
            self._recorder.degrade(f"a message of {name} was refused: {action.reason}")
        elif not self._open:
            return
        elif isinstance(action, frames.TimerAction):
            due_ms = None if action.after_ms is None else at.time_ms + max(self._latency_ms, 0.001, action.after_ms)
            self._queue.set_timer(name, action.name, due_ms)
        elif isinstance(action, frames.RoundAction):
            self._recorder.round_row(name, action)
        else:
            self._hand_to_plant(name, action)

    def _open_round(self, envelope: Envelope) -> bool:
        """Opens the message's round. Returns False if a fault in that round has killed its sender."""
        at = self._at
        if envelope.step != at.step or not self._open:
            return True
        incarnation = self._liveness.incarnations[envelope.sender]
        if at.round:
            self._judge.close_round(at.round, self._router.sent_bytes)
        first, at.round = at.round == 0, envelope.round
        self._refresh_faults()
        self._poll(at.time_ms, between_rounds=not first)
        self._wake(self._plant.begin_round(at.round))
        return incarnation == self._liveness.incarnations.get(envelope.sender)

    def _hand_to_plant(self, name: str, action: frames.ApplyAction | frames.ReportAction) -> None:
        try:
            values = unpack(action.values)
            if type(values) is not dict:
                raise ValueError("they are no mapping")
            if isinstance(action, frames.ApplyAction):
                self._plant.apply(name, values)
                self._recorder.applied(name, action)
            elif PLAN in values:
                at, scenario = self._at, self._scenario
                self._judge.take(
                    name, values[PLAN], scenario.horizon_at(at.step), at.time_ms - at.step * scenario.step_ms
                )
            else:
                self._plant.believe(name, values)
                self._recorder.reported(name, action.degraded)
        except (ValueError, TypeError, KeyError) as error:
            what = "set points" if isinstance(action, frames.ApplyAction) else "report"
            self._recorder.event("refusal", name, f"{what} refused: {error}")
            self._recorder.degrade(f"{name}: {what} refused: {error}")
