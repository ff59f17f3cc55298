"""The control server: a thread that answers `inject`, `heal`, `pause` and the like, even while the hub is busy."""

import os
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import zmq

from ...protocol.codec import MalformedError, pack, unpack
from ...scenarios.base import Scenario
from ...scenarios.errors import InputError, Problem
from ...scenarios.faults import Fault, parse_fault
from ...schemes.fault_check import FaultCheck
from ..runtime import ExternalEvent, Status
from ..store.run_folder import write_json
from ..wire.sockets import OPERATOR, Credentials, Listener

REVIVE = ExternalEvent("heal")
"""Asks for the controllers that were lost from outside to be started again."""


class ControlServer:
    """Checks the operator's commands and queues them in `orders`, where the `Pacer` collects them."""

    def __init__(self, scenario: Scenario, status: Status, *, paused: bool) -> None:
        self.orders: deque[ExternalEvent] = deque()
        self._scenario = scenario
        self._status = status
        self._faults: dict[int, Fault] = dict(enumerate(scenario.faults, 1))
        self._numbers = count(len(self._faults) + 1)
        self._lock = threading.Lock()
        self._allowance: int | None = 0 if paused else None
        """How many more rounds may begin; None for any number."""
        self._closed = threading.Event()
        self._thread: threading.Thread | None = None

    def open(self, listeners: Sequence[Listener], credentials: Credentials | None, control_file: Path) -> None:
        """`control_file` tells the operator the first listener's address, and only its owner can read it."""
        keys = credentials and asdict(credentials)
        write_json(control_file, {"address": listeners[0].address, "credentials": keys}, mode=0o600)
        self._thread = threading.Thread(target=self._serve, args=(listeners, control_file), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        if self._thread is not None:
            self._thread.join()

    @property
    def stepping(self) -> bool:
        """Whether the operator, and so not the wall clock, says when the next round begins."""
        return self._allowance is not None

    def may_begin_round(self) -> bool:
        with self._lock:
            allowed = self._allowance != 0
            if self._allowance:
                self._allowance -= 1
            self._status.phase = "running" if allowed else "paused"
            return allowed

    def _serve(self, listeners: Sequence[Listener], control_file: Path) -> None:
        poller = zmq.Poller()
        for listener in listeners:
            poller.register(listener.socket, zmq.POLLIN)
        touched_at = time.monotonic()
        try:
            while not self._closed.is_set():
                ready = dict(poller.poll(50))
                for listener in listeners:
                    if listener.socket in ready:
                        peer, name, raw = listener.receive()
                        trusted = listener.keyring is None or name == OPERATOR
                        listener.send(peer, pack(self._answer(raw) if trusted else self._refuse(name)))
                if time.monotonic() - touched_at > 1:
                    touched_at = time.monotonic()
                    with suppress(OSError):
                        os.utime(control_file)
        finally:
            control_file.unlink(missing_ok=True)
            for listener in listeners:
                listener.close(linger_ms=200)

    def _refuse(self, name: str | None) -> dict[str, Any]:
        reason = "a command needs the operator's key, and this one came with " + (
            "an unknown key" if name is None else f"the key of {name}"
        )
        if (refusal := ExternalEvent("refusal", name or "", reason)) not in list(self.orders):
            self.orders.append(refusal)
        return {"problems": [asdict(Problem("", f"refused: {reason}"))]}

    def _answer(self, raw: bytes) -> dict[str, Any]:
        try:
            match unpack(raw):
                case ("status", None):
                    result = None
                case ("inject", str(text)):
                    result = self._inject(text)
                case ("heal", int() | None as number):
                    result = self._heal(number)
                case ("allow", int() | None as rounds) if (rounds or 0) >= 0:
                    result = self._allow(rounds)
                case _:
                    raise MalformedError("no such command")
        except MalformedError as error:
            return {"problems": [asdict(Problem("", f"refused: {error}"))]}
        except InputError as error:
            return {"problems": [asdict(problem) for problem in error.problems]}
        with self._lock:
            return {"result": result, "status": asdict(self._status) | {"pending": len(self.orders)}}

    @cached_property
    def _check(self) -> FaultCheck:
        return FaultCheck(self._scenario)

    def _inject(self, text: str) -> Any:
        fault = parse_fault(text, "fault")
        place = f"fault {text!r}"
        problems = [
            Problem(place, mistake.message, field=".".join(map(str, mistake.path)), fix=mistake.fix)
            for mistake in self._check.mistakes(fault)
        ]
        if fault.steps.last is not None and fault.steps.last < self._status.step:
            message = f"step {fault.steps.last} is over: the run is in step {self._status.step}"
            problems.append(Problem(place, message, field="steps", fix="leave steps out to start at once"))
        if fault.steps.first >= self._scenario.steps:
            fix = f"steps run from 0 to {self._scenario.steps - 1}"
            problems.append(Problem(place, f"the run is over before step {fault.steps.first}", field="steps", fix=fix))
        if problems:
            raise InputError(problems)
        number = next(self._numbers)
        self._faults[number] = fault
        self.orders.append(ExternalEvent("inject", detail=str(fault), fault=number))
        return {"id": number, "text": str(fault)}

    def _heal(self, number: int | None) -> Any:
        if number is None:
            numbers = [number for number, fault in self._faults.items() if self._status.step in fault.steps]
        elif number in self._faults:
            numbers = [number]
        else:
            known = "; ".join(f"{number} is {fault}" for number, fault in self._faults.items())
            raise InputError([Problem("heal", f"there is no fault {number}", fix=known or "there are no faults")])
        healed = [ExternalEvent("heal", detail=str(self._faults.pop(number)), fault=number) for number in numbers]
        self.orders.extend([*healed, REVIVE] if number is None else healed)
        return [{"id": order.fault, "text": order.detail} for order in healed]

    def _allow(self, rounds: int | None) -> Any:
        with self._lock:
            self._allowance = rounds
            if rounds != 0 and self._status.phase == "paused":
                self._status.phase = "running"
