"""A method's disclosure contract: which messages may go from which role to which, with which fields and shapes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any, get_args

import numpy as np
from pydantic import ValidationError

from ..base.record import Array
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


def array_shapes(message: type[Message]) -> dict[str, list[tuple[str, ...]]]:
    """Returns the declared axes for each field that holds arrays, also inside a union, a tuple or a dict."""
    found = {name: _shapes_in(field.annotation, *field.metadata) for name, field in message.model_fields.items()}
    return {name: shapes for name, shapes in found.items() if shapes}


def _shapes_in(*parts: object) -> list[tuple[str, ...]]:
    inner = (axes for part in parts for axes in _shapes_in(*get_args(part)))
    return [*(part.axes for part in parts if isinstance(part, Shape)), *inner]


def _arrays_in(value: object) -> Iterator[Array]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _arrays_in(item)


class Contract:
    """The one declaration behind the codec, the hub's check, the audit and the protocol reference."""

    def __init__(self, *routes: Route) -> None:
        self.routes = routes
        for route in routes:
            if not hasattr(route.message, "kind"):
                name = getattr(route.message, "__name__", repr(route.message))
                raise TypeError(f'{name} has no kind; a route needs a subclass of Message with a line kind = "…"')
        self.kinds = {route.message.kind: route.message for route in routes}
        for route in routes:
            if (other := self.kinds[route.message.kind]) is not route.message:
                both = f"{route.message.__qualname__} and {other.__qualname__}"
                raise ValueError(f"the messages {both} have the same kind, {other.kind}; give each a kind of its own")
        self.own_channels = frozenset(route.message.kind for route in routes if route.only_if_named)
        self._permitted = {(route.message.kind, route.sender, route.receiver) for route in routes}
        self._axes = {kind: tuple(array_shapes(message).items()) for kind, message in self.kinds.items()}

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
        for name, allowed in self._axes[kind]:
            value = fields.get(name)
            for array in (value,) if type(value) is np.ndarray else _arrays_in(value):
                size_of = sizes_at(message.step).__getitem__
                shape = tuple(map(size_of, allowed[0]))
                if array.shape != shape and all(array.shape != tuple(map(size_of, axes)) for axes in allowed):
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
