"""The runtime in which each controller is a process, on this machine or on another.

Theory of operation
-------------------
A supervisor starts a controller's process. The process connects to the hub's one ROUTER socket and sends `Hello`. If
its key, name and incarnation are in order, the hub answers `Welcome`; the process loads its controller and sends
`Ready`. From then on the hub sends a `TurnFrame` and the process returns one `Answer`. `_NEXT_STATE` lists these steps.

Any other frame on a known connection is refused, and the controller counts as lost. So does one that exits, misses its
heartbeats or overruns its turn: the hub forgets the connection, reports an `exit`, and ignores later frames on it.
A new incarnation begins again with `Hello`. A turn that falls due while a process restarts is held until it is ready.

A process reads nothing during its turn, so the pings of a very long one fill its queue. A full queue is no loss: the
next turn is offered again until there is room for it.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import zmq

from ...base.text import some_of
from ...protocol.codec import MalformedError
from ...scenarios.base import Network
from ..controller.assignment import Assignment
from ..runtime import ExternalEvent, RunError, Status, Turns, failure, overdue
from ..supervise.local import Supervisor
from ..wire import frames
from ..wire.sockets import OPERATOR, Listener

_NEXT_STATE: dict[tuple[str, type], str] = {
    ("new", frames.Hello): "loading",
    ("loading", frames.Ready): "idle",
    ("idle", frames.TurnFrame): "busy",
    ("busy", frames.Answer): "idle",
}
"""A connection's state after a frame, for each state and the one type of frame that is legal in it."""

_POLL_S = 0.05
_LONGEST_POLL_GAP_S = 0.5
"""A longer gap means that the hub itself was not running, as in a laptop's sleep. It counts towards no time-out."""
_MOST_REFUSALS = 1000
_CORES = os.cpu_count() or 1
_MANY_ANSWERS, _SLEEP_PER_ANSWER_S = 16 * _CORES, 60e-6 / _CORES
"""The hub sleeps for less than the quickest worker's turn for each awaited answer, so no core is left idle."""
_READABLE = int(zmq.POLLIN)


@dataclass(slots=True)
class _Connection:
    """The connection of one incarnation of a controller."""

    name: str
    id: bytes
    process: str
    state: str = "new"
    unsent: bytes = b""
    """A turn for which the connection's queue had no room."""

    def advance(self, frame: object) -> None:
        if (state := _NEXT_STATE.get((self.state, type(frame)))) is None:
            raise MalformedError("it was not asked for")
        self.state = state


class ProcessRuntime:
    """Sends turns to the controllers' processes over ZeroMQ, collects their answers, and enforces the time-outs."""

    decoded = False

    def __init__(
        self, cast: Mapping[str, Assignment], listener: Listener, supervisor: Supervisor, limits: Network, at: Status
    ) -> None:
        self.processes = 0
        self._cast = cast
        self._listener = listener
        self._supervisor = supervisor
        self._limits = limits
        self._status = at
        self._connections: dict[str, _Connection] = {}
        self._by_id: dict[bytes, _Connection] = {}
        self._starting: set[str] = set()
        self._pending: list[ExternalEvent] = []
        self._refused: set[ExternalEvent] = set()
        self._awaited: dict[str, frames.TurnFrame] = {}
        """The turns that are not answered yet, including those that are held for a process that is starting."""
        self._answers: list[tuple[str, Sequence[frames.WireAction]]] = []
        self._checked_at = time.monotonic()
        self._waited_s = 0.0
        listener.socket.rcvtimeo = round(1000 * _POLL_S)

    def launch(self) -> list[ExternalEvent]:
        while absent := [name for name in self._cast if not self._is(name, "idle")]:
            if self._waited_s > self._limits.join_timeout_s:
                limit = f"{self._limits.join_timeout_s:g} s (network.join_timeout_s)"
                raise RunError(f"{some_of(absent, 10)} did not join within {limit}")
            self._status.waiting_for = absent if self._waited_s > 2 else ()
            for name in absent:
                if name not in self._starting:
                    self.start(name)
            target = self.processes + len(absent)
            while self._receive() and self.processes < target:
                pass
        self._status.waiting_for = ()
        refusals, self._pending = [event for event in self._pending if event.kind == "refusal"], []
        return [*refusals, *(ExternalEvent("join", name, self._connections[name].process) for name in self._cast)]

    def hand_out(self, turns: Turns) -> None:
        raw, encoded = b"", None
        for name, turn in turns.items():
            if (connection := self._connections.get(name)) is not None and connection.state == "idle":
                # A broadcast is encoded once.
                if encoded is None or turn.events != encoded.events or turn.time_ms != encoded.time_ms:
                    raw, encoded = frames.encode(turn), turn
                connection.advance(turn)
                self._offer(connection, raw)
            elif name not in self._starting:
                continue
            self._awaited[name] = turn
        self._waited_s = 0.0

    def _offer(self, connection: _Connection, turn: bytes) -> None:
        connection.unsent = turn if self._listener.send(connection.id, turn) == "full" else b""

    def answers(self) -> Iterator[tuple[str, Sequence[frames.WireAction]]]:
        socket = self._listener.socket
        while awaited := len(self._awaited):
            # A hub that woke for each of many answers would find its caches emptied by the workers every time.
            if awaited > _MANY_ANSWERS and not int(socket.get(zmq.EVENTS)) & _READABLE:
                time.sleep(min(awaited * _SLEEP_PER_ANSWER_S, _POLL_S))
            self._receive()
            if self._answers:
                yield self._answers.pop()
        self._status.waiting_for = ()

    def poll(self, wait_s: float = 0.0) -> Sequence[ExternalEvent]:
        if wait_s or time.monotonic() - self._checked_at >= _POLL_S:
            until = time.monotonic() + wait_s
            while not self._pending and self._listener.socket.poll(round(1000 * max(until - time.monotonic(), 0))):
                if not self._receive():
                    break
            self._check_timeouts()
        events, self._pending = self._pending, []
        return events

    def stop(self, name: str) -> None:
        self._supervisor.kill(name)
        self._disconnect(name)

    def start(self, name: str) -> None:
        self._starting.add(name)
        self._supervisor.start(name)

    def _is(self, name: str, state: str) -> bool:
        return name in self._connections and self._connections[name].state == state

    def _receive(self) -> bool:
        """Receives at most one frame. Returns False if it also checked the time-outs."""
        try:
            peer, key_name, raw = self._listener.receive()
        except zmq.Again:
            pass
        else:
            connection = self._by_id.get(peer)
            authentic = connection is not None and (self._listener.keyring is None or key_name == connection.name)
            try:
                frame = frames.decode(raw, frames.TO_HUB)
                if connection is not None and authentic:
                    self._from_controller(connection, frame)
                else:
                    self._from_unknown(peer, key_name, frame)
            except MalformedError as error:
                self._refuse(peer, connection.name if connection else key_name, f"malformed frame: {error}")
                if connection is not None and authentic:
                    self._lose(connection.name, f"sent a malformed frame: {error}", hung=True)
        if time.monotonic() - self._checked_at < _POLL_S:
            return True
        self._check_timeouts()
        return False

    def _from_controller(self, connection: _Connection, frame: frames.ToHub) -> None:
        name = connection.name
        if type(frame) is frames.Failed:
            raise failure(name, "raised an exception and ended with exit status 1", frame.traceback)
        connection.advance(frame)
        if type(frame) is frames.Answer:
            del self._awaited[name]
            self._answers.append((name, frame.actions))
            return
        self.processes += 1
        self._starting.discard(name)
        self._pending.append(ExternalEvent("join", name, connection.process))
        if (held := self._awaited.get(name)) is not None:
            connection.advance(held)
            self._offer(connection, frames.encode(held))

    def _from_unknown(self, peer: bytes, key_name: str | None, frame: frames.ToHub) -> None:
        keyed = self._listener.keyring is not None
        if keyed and key_name is None:
            self._refuse(peer, None, "its key is unknown")
        elif not isinstance(frame, frames.Hello | frames.Heartbeat):
            return  # It comes from an incarnation that the hub has given up.
        elif keyed and key_name != frame.name:
            owner = "the operator" if key_name == OPERATOR else key_name
            self._refuse(peer, key_name, f"the key of {owner} claims the name {frame.name:.200}")
        elif frame.name not in self._cast:
            self._refuse(peer, key_name, f"the scenario has no controller named {frame.name:.200}")
        elif isinstance(frame, frames.Heartbeat):
            self._supervisor.heartbeat(peer, frame)
        elif frame.wire_version != frames.WIRE_VERSION:
            versions = f"wire version {frame.wire_version} and the hub {frames.WIRE_VERSION}"
            self._refuse(peer, frame.name, f"it speaks {versions}; install one Gridlet on both")
        elif frame.name in self._connections and self._ping(frame.name):
            self._refuse(peer, frame.name, f"a second copy of {frame.name}, while the first is alive")
        else:
            self._welcome(peer, frame)

    def _welcome(self, peer: bytes, hello: frames.Hello) -> None:
        name = hello.name
        if name in self._connections:
            self._lose(name, "was lost: its connection closed")
        if (process := self._supervisor.joined(name, hello.incarnation)) is None:
            self._send(peer, frames.End())
            return
        connection = self._connections[name] = self._by_id[peer] = _Connection(name, peer, process)
        connection.advance(hello)
        self._send(peer, frames.Welcome(json.dumps(self._cast[name].to_plain()) if hello.needs_assignment else None))

    def _send(self, peer: bytes, frame: frames.FromHub) -> bool:
        """Returns whether the peer's connection still exists."""
        return self._listener.send(peer, frames.encode(frame)) != "closed"

    def _refuse(self, peer: bytes, name: str | None, reason: str) -> None:
        self._send(peer, frames.Refused(reason))
        refusal = ExternalEvent("refusal", name or "", reason)
        # A peer that keeps trying must not fill the journal.
        if refusal not in self._refused and len(self._refused) < _MOST_REFUSALS:
            self._refused.add(refusal)
            self._pending.append(refusal)

    def _check_timeouts(self) -> None:
        now, limits = time.monotonic(), self._limits
        elapsed_s, self._checked_at = min(now - self._checked_at, _LONGEST_POLL_GAP_S), now
        for name, cause in list(self._supervisor.losses(elapsed_s)):
            self._lose(name, cause)
        before_s, self._waited_s = self._waited_s, self._waited_s + elapsed_s
        if self._awaited and self._waited_s >= 2:
            self._status.waiting_for = list(self._awaited)
        time_to_ping = before_s // limits.heartbeat_s != self._waited_s // limits.heartbeat_s
        for name in list(self._awaited):
            if not self._is(name, "busy"):
                if self._waited_s > limits.join_timeout_s:
                    self._lose(name, f"did not come back within {limits.join_timeout_s:g} s")
            elif self._waited_s > limits.turn_limit_s:
                self._lose(name, overdue(limits.turn_limit_s), hung=True)
            elif (connection := self._connections[name]).unsent:
                self._offer(connection, connection.unsent)
            elif time_to_ping and not self._ping(name):
                # A connection that broke and was made anew has lost the turn, though the process lives.
                self._lose(name, "was lost: its connection closed", hung=True)

    def _ping(self, name: str) -> bool:
        """Returns whether the controller's connection still exists."""
        return self._send(self._connections[name].id, frames.Ping())

    def _lose(self, name: str, cause: str, *, hung: bool = False) -> None:
        self._supervisor.dismiss(name, hung=hung)
        self._disconnect(name)
        self._pending.append(ExternalEvent("exit", name, cause))

    def _disconnect(self, name: str) -> None:
        self._awaited.pop(name, None)
        self._starting.discard(name)
        if (connection := self._connections.pop(name, None)) is not None:
            del self._by_id[connection.id]

    def close(self) -> None:
        try:
            self._supervisor.close()
        finally:
            self._listener.close(linger_ms=500)
