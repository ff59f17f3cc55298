"""The controller interface: events in, actions out, and no socket, clock, file or global random state."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

from pydantic import ConfigDict

from ..base.record import Array, Record
from .messages import Message

OnMissing: TypeAlias = Literal["wait", "hold", "scaled"]
PLAN = "gridlet.plan"
"""A `PlanReport` travels as a report with this one key."""
WANTS_PLANS = "wants_plans"
"""A measurement has this key while the built-in controllers are to report their plans."""


class MethodTuning(Record):
    """The values of a method's own tuning keys, as attributes. They have been checked, and are plain data."""

    model_config = ConfigDict(extra="allow")


class Slice(Record):
    """All that one controller knows before the run. Each role adds its own devices and tuning."""

    name: str
    seed: int
    step_hours: float
    replan_every: int
    round_timeout_ms: float
    deadline_ms: float
    """Counted from the start of a step: the plant takes the set points that it has by then."""
    on_missing: OnMissing
    as_published: bool = False
    """The controller is to follow its paper exactly, without Gridlet's safeguards."""
    fixed_timeout: bool = False
    """Whether `round_timeout_ms` is the time-out throughout, rather than the least one."""
    neighbours: tuple[str, ...] = ()
    """The controllers that the communication graph links to this one."""
    tuning: MethodTuning | None = None
    """Only in a method that declares tuning keys of its own."""


# Events and actions are made by the hundred in every round, and frozen dataclasses cost three times as much to make.


@dataclass(slots=True)
class Start:
    """A controller's first event, also after a crash. A measurement follows at once."""

    time_ms: float


@dataclass(slots=True)
class Measurement:
    """The controller's own devices and forecasts: at each step's start, and again if the grid changes under it."""

    time_ms: float
    step: int
    round: int
    """The last round that anyone opened in this step; 0 at its start."""
    values: Mapping[str, Any]


@dataclass(slots=True)
class Received:
    """A message. It may be a duplicate, or belong to an earlier round or step."""

    time_ms: float
    sender: str
    message: Message


@dataclass(slots=True)
class Timer:
    """A timer that the controller set has run out."""

    time_ms: float
    name: str


Event: TypeAlias = Start | Measurement | Received | Timer


@dataclass(slots=True)
class Send:
    """Sends a message to one controller."""

    to: str
    message: Message


@dataclass(slots=True)
class Broadcast:
    """Sends to everyone whom the contract lets this controller send this kind of message."""

    message: Message


@dataclass(slots=True)
class SetTimer:
    """Replaces the timer of this name; `after_ms=None` only cancels it.

    A timer runs for at least one link latency, and lapses at the step's deadline.
    """

    name: str
    after_ms: float | None


@dataclass(slots=True)
class Apply:
    """Set points for the controller's own devices in this step. The last ones before the deadline count."""

    values: Mapping[str, Any]
    fallback: bool = False
    """These were not agreed. If nothing replaces them, the step is degraded."""


@dataclass(slots=True)
class Report:
    """What the controller believes, for the summary. It is no message and reaches no other controller."""

    values: Mapping[str, Any] = field(default_factory=dict)
    degraded: str = ""
    """Why this step fell short of full agreement, if it did."""


@dataclass(slots=True)
class RoundReport:
    """A row of `rounds.csv`."""

    round: int
    primal_residual: float | None = None
    dual_residual: float | None = None
    objective: float | None = None
    rho: float | None = None
    fresh_replies: int | None = None
    stopped: str = ""
    """Why the negotiation, or a phase of it, ended with this round."""


@dataclass(slots=True)
class PlanReport:
    """A site's present plan, from which the hub works out each round's objective. It reaches no other controller."""

    import_kw: Array
    """What the site plans to draw in each step of the horizon."""
    cost: float = 0.0
    """The site's own part of the objective under that plan."""


Action: TypeAlias = Send | Broadcast | SetTimer | Apply | Report | RoundReport | PlanReport


class Controller(Protocol):
    """Built as `Class(slice)`. Its module may have a `warm_up()`, which is called once before workers are forked."""

    def handle(self, event: Event) -> Iterable[Action] | None: ...
