"""What every message has in common."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, NonNegativeInt

from ..base.record import Array

COORDINATOR = "coordinator"
"""The name and the role of every scheme's central entity."""


@dataclass(frozen=True, init=False)
class Shape:
    """Names the axes of an array field. The hub knows their sizes and refuses any other shape."""

    axes: tuple[str, ...]

    def __init__(self, *axes: str) -> None:
        object.__setattr__(self, "axes", axes)


OverHorizon = Annotated[Array, Shape("horizon")]
"""One number for each step that is planned in the message's step."""


class Message(BaseModel):
    """Subclasses set `kind` and declare fields, each with a `description`; the docstring is the message's prose.

    A field is a number, a flag, a text, a tuple or dict of those, or an array annotated with its `Shape`.
    Received arrays are read-only.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False)

    kind: ClassVar[str]
    step: NonNegativeInt
    round: NonNegativeInt


class Ack(Message):
    """Confirms that the closing message of this step and round arrived."""

    kind = "ack"
