"""The frames between the hub and a controller's process, and the events and actions inside them.

On the wire each is one msgpack array: its tag, then its fields in order. Decoding checks every field's type.
Messages, measurements and set points stay packed by `protocol.codec`, because the digest is taken of those bytes.
"""

from typing import TypeAlias, TypeVar

from msgspec import DecodeError, Struct
from msgspec.msgpack import Decoder, Encoder

from ...protocol.codec import MalformedError
from ...protocol.messages import Message

WIRE_VERSION = 2
FRAME_LIMIT = 64 * 2**20
"""In bytes. A turn with the plans of 100,000 households fits."""

F = TypeVar("F")


class _Tagged(Struct, array_like=True, forbid_unknown_fields=True, gc=False):
    """The encoding that all frames, events and actions share."""


class StartEvent(_Tagged, tag=0):
    """Tells the driver to build a new controller."""


class MeasurementEvent(_Tagged, tag=1):
    """A packed `Measurement`."""

    step: int
    round: int
    values: bytes


class ReceivedEvent(_Tagged, tag=2):
    """A packed message. An inline controller also gets the `message` that the hub has decoded already."""

    sender: str
    body: bytes
    message: Message | None = None


class TimerEvent(_Tagged, tag=3):
    """A timer that ran out."""

    name: str


class SendAction(_Tagged, tag=0):
    """A packed `Send`, or a `Broadcast` if `to` is None."""

    to: str | None
    body: bytes


class TimerAction(_Tagged, tag=1):
    """A `SetTimer`."""

    name: str
    after_ms: float | None


class ApplyAction(_Tagged, tag=2):
    """A packed `Apply`."""

    values: bytes
    fallback: bool


class ReportAction(_Tagged, tag=3):
    """A packed `Report`."""

    values: bytes
    degraded: str


class RoundAction(_Tagged, tag=4):
    """A `RoundReport`. Its fields are the columns of `rounds.csv`."""

    round: int
    primal_residual: float | None
    dual_residual: float | None
    objective: float | None
    rho: float | None
    fresh_replies: int | None
    stopped: str


WireEvent: TypeAlias = StartEvent | MeasurementEvent | ReceivedEvent | TimerEvent
LocalAction: TypeAlias = TimerAction | ApplyAction | ReportAction | RoundAction
WireAction: TypeAlias = SendAction | LocalAction


class Welcome(_Tagged, tag=0):
    """Accepts a `Hello`. It carries the assignment as JSON if the process asked for it."""

    assignment: str | None


class TurnFrame(_Tagged, tag=1):
    """All events that are due for one controller at one virtual time."""

    time_ms: float
    events: list[WireEvent]


class Refused(_Tagged, tag=2):
    """Rejects a connection or a frame."""

    reason: str


class Ping(_Tagged, tag=3):
    """Has no answer. The hub sends it to learn from ZeroMQ whether the connection still exists."""


class HeartbeatReply(_Tagged, tag=4):
    """Tells a `gridlet node` what to do with its controller's process."""

    version: str
    run: str
    """Distinguishes this hub from an earlier one with the same address and keys."""
    fingerprint: str
    heartbeat_s: float
    wanted: bool
    """Whether the controller should be running."""
    present: str
    """The incarnation that has joined, if any."""
    over: str
    """An incarnation that the hub has given up, which the node must kill."""


class End(_Tagged, tag=5):
    """Tells a process or a node to exit."""


class Hello(_Tagged, tag=10):
    """The first frame of a controller's process. `incarnation` is its token, `@`, and its process id."""

    wire_version: int
    name: str
    incarnation: str
    needs_assignment: bool


class Ready(_Tagged, tag=11):
    """The process has loaded its controller's code and can take turns."""


class Answer(_Tagged, tag=12):
    """All actions of one turn."""

    actions: list[WireAction]


class Failed(_Tagged, tag=13):
    """The controller raised an exception."""

    traceback: str


class Heartbeat(_Tagged, tag=14):
    """A `gridlet node` names its running incarnation, and the last one that ended followed by the cause."""

    name: str
    incarnation: str
    last_end: str


FromHub: TypeAlias = Welcome | TurnFrame | Refused | Ping | HeartbeatReply | End
ToHub: TypeAlias = Hello | Ready | Answer | Failed | Heartbeat

FROM_HUB: "Decoder[FromHub]" = Decoder(FromHub)
TO_HUB: "Decoder[ToHub]" = Decoder(ToHub)
encode = Encoder().encode


def decode(raw: bytes, direction: "Decoder[F]") -> F:
    """Raises `MalformedError` unless `raw` is a frame that may travel in this direction."""
    if direction is TO_HUB and len(raw) > FRAME_LIMIT:
        raise MalformedError(f"a frame of {len(raw):,} bytes is over the limit of {FRAME_LIMIT:,}")
    try:
        return direction.decode(raw)
    except (DecodeError, UnicodeError, RecursionError) as error:
        sender = "controller" if direction is TO_HUB else "hub"
        raise MalformedError(f"not a frame that a {sender} may send: {error}") from None
