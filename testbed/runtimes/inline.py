"""Runs every controller in the hub's own process, through the same codec, contract and faults."""

import ctypes
import sys
import threading
import time
import traceback
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stdout

from ...protocol.codec import Packer
from ..controller.assignment import Assignment
from ..controller.driver import Driver
from ..runtime import ExternalEvent, RunError, Status, Turns, failure, overdue
from ..wire.frames import TurnFrame, WireAction

_POLL_S = 0.25


class _Overdue(BaseException):
    """Is raised inside a controller that does not end its turn."""


class InlineRuntime:
    """Calls each controller's driver directly, one after another."""

    decoded = True
    processes = 0

    def __init__(self, cast: Mapping[str, Assignment], turn_limit_s: float, status: Status) -> None:
        self._cast = cast
        self._limit_s = turn_limit_s
        self._status = status
        self._own = any(assignment.own for assignment in cast.values())
        self._drivers: dict[str, Driver] = {}
        self._pending: list[ExternalEvent] = []
        self._turns: Turns = {}
        self._turn: tuple[str, TurnFrame] | None = None
        self._closed = threading.Event()

    def launch(self) -> list[ExternalEvent]:
        packer = Packer()
        warmed = set()
        for name, assignment in self._cast.items():
            try:
                with redirect_stdout(sys.stderr):
                    self._drivers[name] = Driver(assignment, packer)
                module = assignment.controller.rpartition(":")[0]
                if module not in warmed and hasattr(sys.modules.get(module), "warm_up"):
                    sys.modules[module].warm_up()
                warmed.add(module)
            except (Exception, SystemExit):
                raise _raised(name) from None
        threading.Thread(target=self._watch, args=(threading.get_ident(),), daemon=True).start()
        return [ExternalEvent("join", name, "inline") for name in self._cast]

    def hand_out(self, turns: Turns) -> None:
        self._turns = turns

    def answers(self) -> Iterable[tuple[str, Sequence[WireAction]]]:
        if not self._own:
            return self._take(self._turns).items()
        # What a user's controller prints goes to standard error, as it does in a process.
        with redirect_stdout(sys.stderr):
            return self._take(self._turns).items()

    def _take(self, turns: Turns) -> dict[str, list[WireAction]]:
        replies = {}
        for name, turn in turns.items():
            try:
                self._turn = name, turn
                replies[name] = self._drivers[name].take_turn(turn)
                self._turn = None
            except _Overdue:
                self._turn = None
                self._pending.append(ExternalEvent("exit", name, overdue(self._limit_s)))
            except (Exception, SystemExit):
                raise _raised(name) from None
        return replies

    def _watch(self, thread: int) -> None:
        """Interrupts a turn that takes too long. It counts its own polls, so a laptop's sleep is not a slow turn."""
        seen, waited_s = None, 0.0
        while not self._closed.wait(_POLL_S):
            turn = self._turn
            waited_s = waited_s + _POLL_S if turn is not None and turn is seen else 0.0
            seen = turn
            self._status.waiting_for = [turn[0]] if turn is not None and waited_s >= 2 else ()
            if waited_s >= self._limit_s:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Overdue))
                seen = None

    def poll(self, wait_s: float = 0.0) -> Sequence[ExternalEvent]:
        if wait_s and not self._pending:
            time.sleep(wait_s)
        events, self._pending = self._pending, []
        return events

    def stop(self, name: str) -> None:
        """Nothing is left to kill: the next `Start` builds a new controller."""

    def start(self, name: str) -> None:
        self._pending.append(ExternalEvent("join", name, "inline"))

    def close(self) -> None:
        self._closed.set()


def _raised(name: str) -> RunError:
    return failure(name, "raised an exception", traceback.format_exc())
