"""The runtime of real processes: who is on which connection, whose turn is open, and who has been lost."""

import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import zmq

from ...base.text import some_of
from ...protocol.codec import MalformedError, Packer
from ...scenarios.base import Network
from ..controller.assignment import Assignment
from ..runtime import ExternalEvent, RunError, Status, Turn, failure, overdue
from ..supervise.local import Supervisor
from ..wire import frames
from ..wire.frames import Wire, read_frame
from ..wire.sockets import OPERATOR, Listener

_POLL_S = 0.05
_LONGEST_POLL_GAP_S = 0.5
"""A longer gap means that the hub itself was not running, as in a laptop's sleep, and counts against nobody."""
_MOST_REFUSALS = 1000
_CORES = os.cpu_count() or 1
_CROWD, _NAP_S = 16 * _CORES, 60e-6 / _CORES
"""The nap for each awaited answer is less than the quickest worker's turn, so the cores never run dry."""
_READABLE = int(zmq.POLLIN)


@dataclass(slots=True)
class _Connection:
    name: str
    id: bytes
    process: str
    ready: bool = False


class ProcessRuntime:
    decoded = False

    def __init__(
        self,
        cast: Mapping[str, Assignment],
        listener: Listener,
        supervisor: Supervisor,
        network: Network,
        status: Status,
    ) -> None:
        self.processes = 0
        self._cast = cast
        self._listener = listener
        self._supervisor = supervisor
        self._network = network
        self._status = status
        self._packer = Packer()
        self._lines: dict[str, _Connection] = {}
        self._by_id: dict[bytes, _Connection] = {}
        self._lost: set[str] = set()
        self._pending: list[ExternalEvent] = []
        self._refused: set[ExternalEvent] = set()
        self._awaited: dict[str, bytes | None] = {}
        """Whom the hub waits for; with its frame, if that cannot be sent until its process has joined."""
        self._answers: list[tuple[str, Sequence[Wire]]] = []
        self._checked_at = time.monotonic()
        self._waited_s = 0.0
        listener.socket.rcvtimeo = round(1000 * _POLL_S)

    def launch(self) -> list[ExternalEvent]:
        for name in self._cast:
            self._supervisor.start(name)
        while absent := [name for name in self._cast if not (name in self._lines and self._lines[name].ready)]:
            if self._waited_s > self._network.join_timeout_s:
                limit = f"{self._network.join_timeout_s:g} s (network.join_timeout_s)"
                raise RunError(f"{some_of(absent, 10)} did not join within {limit}")
            self._status.waiting_for = absent if self._waited_s > 2 else ()
            for name in self._lost:
                self._supervisor.start(name)
            self._lost.clear()
            target = self.processes + len(absent)
            while self._listen() and self.processes < target:
                pass
        self._status.waiting_for = ()
        self._lost.clear()
        refusals, self._pending = [poll for poll in self._pending if poll.kind == "refusal"], []
        return [*refusals, *(ExternalEvent("join", name, self._lines[name].process) for name in self._cast)]

    def hand_out(self, turns: Sequence[Turn]) -> None:
        awaited, lines, send = self._awaited, self._lines, self._listener.send
        frame, last = b"", None
        for turn in turns:
            name, time_ms, events = turn
            # A broadcast is packed once.
            if last is None or time_ms != last[1] or events != last[2]:
                frame, last = self._packer.pack((frames.TURN, time_ms, events)), turn
            line = lines.get(name)
            if line is not None and line.ready:
                send(line.id, frame)
                awaited[name] = None
            elif name not in self._lost:
                awaited[name] = frame
        self._waited_s = 0.0

    def answers(self) -> Iterator[tuple[str, Sequence[Wire]]]:
        socket = self._listener.socket
        while awaited := len(self._awaited):
            # Woken for each answer of a crowd, the hub would find its caches emptied by the workers every time.
            if awaited > _CROWD and not int(socket.get(zmq.EVENTS)) & _READABLE:
                time.sleep(min(awaited * _NAP_S, _POLL_S))
            self._listen()
            if self._answers:
                yield self._answers.pop()
        self._status.waiting_for = ()

    def poll(self, wait_s: float = 0.0) -> Sequence[ExternalEvent]:
        if wait_s or time.monotonic() - self._checked_at >= _POLL_S:
            until = time.monotonic() + wait_s
            while not self._pending and self._listener.socket.poll(round(1000 * max(until - time.monotonic(), 0))):
                if not self._listen():
                    break
            self._check_timeouts()
        poll, self._pending = self._pending, []
        return poll

    def stop(self, name: str) -> None:
        self._supervisor.kill(name)
        self._hang_up(name)

    def start(self, name: str) -> None:
        self._supervisor.start(name)

    def _listen(self) -> bool:
        """Takes one frame, if one comes soon. Returns False when it has also had a glance at the processes."""
        try:
            line_id, key_name, raw = self._listener.receive()
        except zmq.Again:
            pass
        else:
            line = self._by_id.get(line_id)
            try:
                frame = read_frame(raw)
                if line is None or (self._listener.keyring is not None and key_name != line.name):
                    self._from_stranger(line_id, key_name, frame)
                elif frame[0] == frames.ACTIONS and self._awaited.get(line.name, b"") is None:
                    del self._awaited[line.name]
                    self._answers.append((line.name, frame[1]))
                else:
                    self._from_controller(line, frame)
            except MalformedError as error:
                self._refuse(line_id, line.name if line else key_name, f"malformed frame: {error}")
                if line is not None and (self._listener.keyring is None or key_name == line.name):
                    self._lose(line.name, f"sent a malformed frame: {error}", hung=True)
        if time.monotonic() - self._checked_at < _POLL_S:
            return True
        self._check_timeouts()
        return False

    def _from_controller(self, line: _Connection, frame: Wire) -> None:
        if frame[0] == frames.FAILED:
            raise failure(line.name, "raised an exception and ended with exit status 1", frame[1])
        if frame[0] != frames.READY or line.ready:
            raise MalformedError("it was not asked for")
        line.ready = True
        self.processes += 1
        if line.name in self._lost:
            self._lost.remove(line.name)
            self._pending.append(ExternalEvent("join", line.name, line.process))
        if (parked := self._awaited.get(line.name)) is not None:
            self._listener.send(line.id, parked)
            self._awaited[line.name] = None

    def _from_stranger(self, line_id: bytes, key_name: str | None, frame: Wire) -> None:
        keyed = self._listener.keyring is not None
        if keyed and key_name is None:
            self._refuse(line_id, None, "its key is unknown")
        elif frame[0] in (frames.HELLO, frames.BEAT):
            name = frame[2] if frame[0] == frames.HELLO else frame[1]
            if keyed and key_name != name:
                owner = "the operator" if key_name == OPERATOR else key_name
                self._refuse(line_id, key_name, f"the key of {owner} claims the name {name:.200}")
            elif name not in self._cast:
                self._refuse(line_id, key_name, f"the scenario has no controller named {name:.200}")
            elif frame[0] == frames.BEAT:
                self._supervisor.beat(line_id, *frame[1:])
            else:
                self._greet(line_id, *frame[1:])
        # Anything else comes from a life that is over, and is ignored.

    def _greet(self, line_id: bytes, version: int, name: str, incarnation: str, lacks_assignment: bool) -> None:
        if version != frames.WIRE_VERSION:
            reason = f"it speaks wire version {version} and the hub {frames.WIRE_VERSION}; install one Gridlet on both"
            return self._refuse(line_id, name, reason)
        if name in self._lines:
            if self._ping(name):
                return self._refuse(line_id, name, f"a second copy of {name}, while the first is alive")
            self._lose(name, "was lost: its connection closed")
        process = self._supervisor.joined(name, incarnation)
        if process is None:
            self._listener.send(line_id, self._packer.pack((frames.END,)))
        else:
            self._lines[name] = self._by_id[line_id] = _Connection(name, line_id, process)
            assignment = json.dumps(self._cast[name].to_plain()) if lacks_assignment else None
            self._listener.send(line_id, self._packer.pack((frames.WELCOME, assignment)))
        return None

    def _refuse(self, line_id: bytes, name: str | None, reason: str) -> None:
        self._listener.send(line_id, self._packer.pack((frames.REFUSED, reason)))
        refusal = ExternalEvent("refusal", name or "", reason)
        # One that keeps knocking must not fill the journal.
        if refusal not in self._refused and len(self._refused) < _MOST_REFUSALS:
            self._refused.add(refusal)
            self._pending.append(refusal)

    def _check_timeouts(self) -> None:
        now = time.monotonic()
        elapsed_s, self._checked_at = min(now - self._checked_at, _LONGEST_POLL_GAP_S), now
        for name, cause in list(self._supervisor.losses(elapsed_s)):
            self._lose(name, cause)
        before_s, self._waited_s = self._waited_s, self._waited_s + elapsed_s
        if not self._awaited:
            return
        if self._waited_s >= 2:
            self._status.waiting_for = list(self._awaited)
        network = self._network
        time_to_ping = before_s // network.heartbeat_s != self._waited_s // network.heartbeat_s
        for name, parked in list(self._awaited.items()):
            if parked is not None:
                if self._waited_s > network.join_timeout_s:
                    self._lose(name, f"did not come back within {network.join_timeout_s:g} s")
            elif self._waited_s > network.turn_limit_s:
                self._lose(name, overdue(network.turn_limit_s), hung=True)
            elif time_to_ping and not self._ping(name):
                # A connection that broke and was made anew has lost the turn, though the process lives.
                self._lose(name, "was lost: its connection closed", hung=True)

    def _ping(self, name: str) -> bool:
        """Whether its connection is still there."""
        return self._listener.send(self._lines[name].id, self._packer.pack((frames.PING,)))

    def _lose(self, name: str, cause: str, *, hung: bool = False) -> None:
        self._supervisor.dismiss(name, hung=hung)
        self._hang_up(name)
        if name not in self._lost:
            self._lost.add(name)
            self._pending.append(ExternalEvent("exit", name, cause))

    def _hang_up(self, name: str) -> None:
        self._awaited.pop(name, None)
        if (line := self._lines.pop(name, None)) is not None:
            del self._by_id[line.id]

    def close(self) -> None:
        try:
            self._supervisor.close()
        finally:
            self._listener.close(linger_ms=500)
