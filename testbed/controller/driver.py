"""Calls a controller: turns frames into events, and its actions into frames. Every runtime uses it."""

from math import isfinite

import numpy as np

from ...protocol import controller as api
from ...protocol.codec import Packer, unpack
from ...protocol.messages import Message
from ..wire import frames
from .assignment import Assignment


class Driver:
    """Holds one controller, and builds it anew at each `StartEvent`."""

    def __init__(self, assignment: Assignment, packer: Packer) -> None:
        isolated = assignment.isolated()
        self._shares_classes = isolated is assignment
        """Whether a message that the hub has decoded is of the class that this controller knows."""
        self._build = isolated.factory()
        self._validators = {kind: type_.__pydantic_validator__ for kind, type_ in isolated.kinds.items()}
        self._packer = packer
        self._controller: api.Controller | None = None

    def take_turn(self, turn: frames.TurnFrame) -> list[frames.WireAction]:
        time_ms = turn.time_ms
        actions: list[frames.WireAction] = []
        event: api.Event
        for packed in turn.events:
            if isinstance(packed, frames.ReceivedEvent):
                if (message := packed.message) is None or not self._shares_classes:
                    kind, fields = unpack(packed.body)
                    message = self._validators[kind].validate_python(fields)
                event = api.Received(time_ms, packed.sender, message)
            elif isinstance(packed, frames.MeasurementEvent):
                event = api.Measurement(time_ms, packed.step, packed.round, unpack(packed.values))
            elif isinstance(packed, frames.TimerEvent):
                event = api.Timer(time_ms, packed.name)
            else:
                self._controller = self._build()
                event = api.Start(time_ms)
            if self._controller is not None and (answer := self._controller.handle(event)):
                actions += map(self._pack, answer)
        return actions

    def _pack(self, action: api.Action) -> frames.WireAction:
        if type(action) is api.Send:
            return frames.SendAction(str(action.to), self._encode(action.message))
        if type(action) is api.Apply:
            return frames.ApplyAction(self._packer.pack(dict(action.values)), bool(action.fallback))
        if type(action) is api.Broadcast:
            return frames.SendAction(None, self._encode(action.message))
        if type(action) is api.SetTimer:
            if action.after_ms is not None and not isfinite(action.after_ms):
                raise ValueError(f"timer {action.name} needs a finite time, not {action.after_ms}")
            return frames.TimerAction(str(action.name), _number(action.after_ms))
        if type(action) is api.Report:
            return frames.ReportAction(self._packer.pack(dict(action.values)), str(action.degraded or ""))
        if type(action) is api.RoundReport:
            figures = action.primal_residual, action.dual_residual, action.objective, action.rho
            primal, dual, objective, rho = map(_number, figures)
            fresh = None if action.fresh_replies is None else int(action.fresh_replies)
            return frames.RoundAction(int(action.round), primal, dual, objective, rho, fresh, str(action.stopped or ""))
        if type(action) is api.PlanReport:
            plan = {"import_kw": np.array(action.import_kw, np.float64, ndmin=1), "cost": float(action.cost)}
            return frames.ReportAction(self._packer.pack({api.PLAN: plan}), "")
        raise TypeError(f"handle gave {action!r}; it must give actions, such as Send, Apply or SetTimer")

    def _encode(self, message: Message) -> bytes:
        if not hasattr(message, "kind"):
            raise TypeError(f"a {type(message).__name__} cannot be sent: it must be a Message with a kind")
        return self._packer.pack((message.kind, message.__dict__))


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)
