"""The hub is the world: it keeps virtual time, hands out turns, and lets the plant answer for the physics."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol

from ...protocol.codec import Packer, unpack
from ...scenarios.base import Scenario
from ...scenarios.faults import parse_fault
from ...schemes.grid import GridState
from ...schemes.registry import find_scheme
from ..runtime import ExternalEvent, Runtime, Turn
from ..wire import frames
from ..wire.frames import Wire
from .event_queue import Due, Envelope, EventQueue
from .fault_schedule import FaultSchedule
from .links import Links
from .liveness import Liveness
from .recorder import Recorder
from .router import Router

_START, _MEASURE = (frames.START,), (frames.MEASUREMENT,)
_MOST_BATCHES = 1_000_000
"""In a step. With no latency, controllers could talk for ever without reaching the deadline."""


class ExternalInputs(Protocol):
    """The wall clock, the operator and the machines, or a recording of them. A tick counts the hub's questions."""

    def gate(self, tick: int, time_ms: float, between_rounds: bool) -> Iterable[ExternalEvent]:
        """Gives what has happened, and ends when the run may go on at `time_ms`."""

    def leaving(self, tick: int) -> Collection[str]:
        """Who is known to be gone at `tick`, and so needs no turn before it."""


class Hub:
    def __init__(
        self, scenario: Scenario, roles: Mapping[str, str], runtime: Runtime, inputs: ExternalInputs, recorder: Recorder
    ) -> None:
        scheme = find_scheme(scenario.scheme)
        contract = scheme.contract(scenario)
        self._scenario = scenario
        self._runtime = runtime
        self._inputs = inputs
        self._recorder = recorder
        self._plant = recorder.plant
        self._at = recorder.status
        self._liveness = Liveness(roles, runtime, recorder)
        self._schedule = FaultSchedule(scenario.faults)
        self._queue = EventQueue()
        self._links = Links(scenario.seed, contract.own_channels)
        self._latency_ms = scenario.network.latency_ms
        self._router = Router(
            contract,
            roles,
            lambda step: scheme.sizes(scenario, step),
            self._links,
            self._queue,
            recorder.journal,
            latency_ms=self._latency_ms,
            decoded=runtime.decoded,
        )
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
        self._wake_ms, self._settled = start_ms, False
        self._gate(start_ms, between_rounds=True)
        self._refresh_faults()
        self._plant.begin(step, self._grid)
        self._open = True
        self._liveness.note_absences()
        self._wake(self._liveness.names)
        self._deliver_until(start_ms + scenario.deadline_ms)
        self._settled = True
        self._refresh_faults()
        self._deliver_until(start_ms + scenario.deadline_ms)
        self._open = False
        self._queue.cancel_timers()
        result = self._plant.advance()
        self._deliver_until(start_ms + scenario.step_ms)
        self._recorder.end_step(result)

    def _gate(self, time_ms: float, *, between_rounds: bool = False) -> None:
        self._tick += 1
        for event in self._inputs.gate(self._tick, time_ms, between_rounds):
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
            self._links.set_faults(schedule.on_links())
            killed, restarted = self._liveness.crash(schedule.crashed(self._liveness.names))
            for name in killed:
                self._queue.cancel_timers(name)
            self._wake(restarted)
        grid = schedule.grid(at.step)
        if grid != self._grid:
            self._grid = grid
            if self._open:
                self._wake(self._plant.change(grid))

    def _wake(self, names: Iterable[str]) -> None:
        """Has these controllers measure. Between steps the next step's start does that."""
        if self._open:
            due = self._queue.at(self._wake_ms)
            for name in names:
                if name in self._liveness.incarnations and _MEASURE not in due.setdefault(name, []):
                    due[name].append(_MEASURE)

    def _deliver_until(self, end_ms: float) -> None:
        for _ in range(_MOST_BATCHES):
            if (next_ms := self._queue.next_ms()) >= end_ms:
                return
            self._gate(next_ms)
            if (next_ms := self._queue.next_ms()) < end_ms:
                # Nothing that is sent in these turns can arrive within one latency, so they may run side by side.
                self._take_turns(self._queue.take(min(next_ms + self._latency_ms, end_ms)))
        self._recorder.degrade(f"the controllers were still talking after {_MOST_BATCHES:,} turns")

    def _take_turns(self, batch: Sequence[Due]) -> None:
        liveness, at = self._liveness, self._at
        self._wake_ms = batch[-1][1]
        incarnations = (
            dict(liveness.incarnations) if len(batch) > 1 else {batch[0][0]: liveness.incarnations.get(batch[0][0])}
        )
        leaving = self._inputs.leaving(self._tick + 1)
        turns = [
            turn for due in batch if incarnations.get(due[0]) and due[0] not in leaving and (turn := self._turn(due))
        ]
        self._runtime.hand_out(turns)
        # What needs no order is done while the controllers work.
        self._recorder.journal.flush_if_due()
        inspect, step = self._router.inspect, at.step
        replies = {
            name: [inspect(name, action, step) if action[0] <= frames.BROADCAST else action for action in actions]
            for name, actions in self._runtime.answers()
        }
        at.time_ms = batch[0][1]
        self._gate(at.time_ms)
        for name, time_ms, items in batch:
            at.time_ms = time_ms
            incarnation = incarnations.get(name)
            heard = incarnation is not None and incarnation == liveness.incarnations.get(name)
            for item in items:
                if type(item) is Envelope:
                    if heard:
                        self._router.arrive(item, name, time_ms)
                    else:
                        self._router.drop(item, name, time_ms, "the receiver is down")
            for action in replies.get(name, ()):
                # Its own message may open the round in which it crashes.
                if incarnation != liveness.incarnations.get(name):
                    break
                self._act(name, action)

    def _turn(self, due: Due) -> Turn | None:
        name, time_ms, items = due
        events: list[Wire] = []
        for item in items:
            if isinstance(item, Envelope):
                if not item.corrupt:
                    events.append(item.event)
            elif item is not _MEASURE:
                events.append(item)
            elif self._open:
                values = self._packer.pack(self._plant.measure(name))
                measurement = (frames.MEASUREMENT, self._at.step, self._at.round, values)
                if name in self._liveness.unstarted:
                    self._liveness.unstarted.remove(name)
                    events = [_START, measurement, *events]
                else:
                    events.append(measurement)
        return (name, time_ms, events) if events and name not in self._liveness.unstarted else None

    def _act(self, name: str, action: Wire) -> None:
        tag, at = action[0], self._at
        if tag <= frames.BROADCAST:
            _, to, body, verdict = action
            if type(verdict) is not Envelope:
                self._router.refuse(name, to, body, verdict, (at.time_ms, at.step, at.round))
            elif verdict.round <= at.round or self._open_round(verdict):
                self._router.send(verdict, to, body, at.time_ms)
        elif not self._open:
            return
        elif tag == frames.SET_TIMER:
            after_ms = action[2]
            due_ms = None if after_ms is None else at.time_ms + max(self._latency_ms, 0.001, after_ms)
            self._queue.set_timer(name, action[1], due_ms)
        elif tag == frames.ROUND_REPORT:
            self._recorder.round_row(action[1:])
        else:
            self._hand_to_plant(name, *action)

    def _open_round(self, envelope: Envelope) -> bool:
        """Returns whether the sender lives to send it."""
        at = self._at
        if envelope.step != at.step or not self._open:
            return True
        incarnation = self._liveness.incarnations[envelope.sender]
        first, at.round = at.round == 0, envelope.round
        self._refresh_faults()
        self._gate(at.time_ms, between_rounds=not first)
        self._wake(self._plant.begin_round(at.round))
        return incarnation == self._liveness.incarnations.get(envelope.sender)

    def _hand_to_plant(self, name: str, tag: int, packed: bytes, note: Any) -> None:
        try:
            values = unpack(packed)
            if type(values) is not dict:
                raise ValueError("they are no mapping")
            if tag == frames.APPLY:
                self._plant.apply(name, values)
                self._recorder.applied(name, packed, fallback=note)
            else:
                self._plant.believe(name, values)
                self._recorder.reported(name, degraded=note)
        except (ValueError, TypeError, KeyError) as error:
            what = "set points" if tag == frames.APPLY else "report"
            self._recorder.event("refusal", name, f"{what} refused: {error}")
            self._recorder.degrade(f"{name}: {what} refused: {error}")
