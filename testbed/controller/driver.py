"""The one loop that runs any controller, in its own process or inline."""

from collections.abc import Iterable
from math import isfinite

from ...protocol.codec import Packer, unpack
from ...protocol.controller import (
    Action,
    Apply,
    Broadcast,
    Controller,
    Event,
    Measurement,
    Received,
    Report,
    RoundReport,
    Send,
    SetTimer,
    Start,
    Timer,
)
from ...protocol.messages import Message
from ..wire import frames
from ..wire.frames import Wire
from .assignment import Assignment


class Driver:
    def __init__(self, assignment: Assignment, packer: Packer) -> None:
        self._build = assignment.factory()
        self._validators = {kind: type_.__pydantic_validator__ for kind, type_ in assignment.kinds.items()}
        self._packer = packer
        self._controller: Controller | None = None

    def take_turn(self, time_ms: float, events: Iterable[Wire]) -> list[Wire]:
        """A received message comes as bytes, or inline as the object that the hub made of those bytes."""
        actions: list[Wire] = []
        event: Event
        for wire in events:
            tag = wire[0]
            if tag == frames.RECEIVED:
                message = wire[2]
                if type(message) is bytes:
                    kind, fields = unpack(message)
                    message = self._validators[kind].validate_python(fields)
                event = Received(time_ms, wire[1], message)
            elif tag == frames.MEASUREMENT:
                event = Measurement(time_ms, wire[1], wire[2], unpack(wire[3]))
            elif tag == frames.TIMER:
                event = Timer(time_ms, wire[1])
            else:
                self._controller = self._build()
                event = Start(time_ms)
            if self._controller is not None and (answer := self._controller.handle(event)):
                actions += map(self._to_wire, answer)
        return actions

    def _to_wire(self, action: Action) -> Wire:
        if type(action) is Send:
            return frames.SEND, str(action.to), self._encode(action.message)
        if type(action) is Apply:
            return frames.APPLY, self._packer.pack(dict(action.values)), bool(action.fallback)
        if type(action) is Broadcast:
            return frames.BROADCAST, self._encode(action.message)
        if type(action) is SetTimer:
            if action.after_ms is not None and not isfinite(action.after_ms):
                raise ValueError(f"timer {action.name} needs a finite time, not {action.after_ms}")
            return frames.SET_TIMER, str(action.name), _number(action.after_ms)
        if type(action) is Report:
            return frames.REPORT, self._packer.pack(dict(action.values)), str(action.degraded or "")
        if type(action) is RoundReport:
            figures = map(_number, (action.primal_residual, action.dual_residual, action.objective, action.rho))
            fresh = None if action.fresh_replies is None else int(action.fresh_replies)
            return frames.ROUND_REPORT, int(action.round), *figures, fresh, str(action.stopped or "")
        raise TypeError(f"handle gave {action!r}; it must give actions, such as Send, Apply or SetTimer")

    def _encode(self, message: Message) -> bytes:
        if not hasattr(message, "kind"):
            raise TypeError(f"a {type(message).__name__} cannot be sent: it must be a Message with a kind")
        return self._packer.encode(message)


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)
