"""A method's disclosure contract: which messages may go from which role to which, with which fields and shapes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
from pydantic import ValidationError

from .codec import split_message
from .messages import Message, Shape


class BreachError(ValueError):
    """A message that the contract does not permit. The text is the reason given in the journal."""


@dataclass(frozen=True)
class Route:
    """Permits one kind of message from one role to another."""

    message: type[Message]
    sender: str
    receiver: str
    only_if_named: bool = False
    """A channel of its own: only a fault that names this kind of message touches it."""


def array_axes(message: type[Message]) -> dict[str, tuple[str, ...]]:
    """The axes of each array field."""
    return {
        name: note.axes
        for name, field in message.model_fields.items()
        for note in field.metadata
        if isinstance(note, Shape)
    }


class Contract:
    """The one declaration behind the codec, the hub's check, the audit and the protocol reference."""

    def __init__(self, *routes: Route) -> None:
        self.routes = routes
        self.kinds = {route.message.kind: route.message for route in routes}
        self.own_channels = frozenset(route.message.kind for route in routes if route.only_if_named)
        self._permitted = {(route.message.kind, route.sender, route.receiver) for route in routes}
        self._axes = {kind: tuple(array_axes(message).items()) for kind, message in self.kinds.items()}

    def permits(self, kind: str, sender_role: str, receiver_role: str) -> bool:
        return (kind, sender_role, receiver_role) in self._permitted

    def decode(self, body: bytes) -> Message:
        """A message that the hub has already checked."""
        kind, fields = split_message(body)
        message: Message = self.kinds[kind].__pydantic_validator__.validate_python(fields)
        return message

    def check(self, kind: str, fields: dict[str, Any], sizes_at: Callable[[int], Mapping[str, int]]) -> Message:
        """The message, if its kind, fields and shapes are declared. `sizes_at` gives each axis' size in a step."""
        declared = self.kinds.get(kind)
        if declared is None:
            raise BreachError(f"the contract has no message of kind {kind}")
        try:
            message: Message = declared.__pydantic_validator__.validate_python(fields)
        except ValidationError as error:
            raise BreachError("; ".join(_describe(kind, problem) for problem in error.errors())) from None
        for name, axes in self._axes[kind]:
            array = fields.get(name)
            if array is None:
                continue
            sizes = sizes_at(message.step)
            shape = (sizes[axes[0]],) if len(axes) == 1 else tuple(sizes[axis] for axis in axes)
            if array.shape != shape:
                raise BreachError(f"field {name} of {kind} has shape {array.shape}; the contract says {shape}")
            # A finite dot product settles it at a third of the cost of testing each number.
            if not (isfinite(np.vdot(array, array)) or np.isfinite(array).all()):
                raise BreachError(f"field {name} of {kind} holds a number that is not finite")
        return message


NO_MESSAGES = Contract()
"""The contract of a method whose controllers exchange nothing."""


def _describe(kind: str, problem: Mapping[str, Any]) -> str:
    field = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"the contract has no field {field} in {kind}"
    return f"field {field} of {kind}: {problem['msg'].lower()}"
