"""The interface between the hub and a runtime, which decides where the controllers run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

from .wire.frames import TurnFrame, WireAction

Turns: TypeAlias = Mapping[str, TurnFrame]
"""The turns that may run side by side, by controller."""


class RunError(Exception):
    """The run cannot go on. The text says why, for the user."""


@dataclass(frozen=True)
class ExternalEvent:
    """Something that the scenario did not schedule, such as a killed process. The journal keeps it for replay."""

    kind: Literal["exit", "join", "refusal", "inject", "heal"]
    node: str = ""
    detail: str = ""
    """The cause, or the text of an injected fault."""
    fault: int | None = None


@dataclass
class Status:
    """A run's progress. The hub writes it; the progress line and the control server read it from other threads."""

    steps: int = 0
    done: int = 0
    step: int = 0
    round: int = 0
    time_ms: float = 0.0
    phase: Literal["starting", "running", "paused", "finishing"] = "starting"
    waiting_for: Sequence[str] = ()
    """The controllers that have kept the run waiting for over two seconds."""
    down: Mapping[str, str] = field(default_factory=dict)
    faults: Sequence[Mapping[str, Any]] = ()


class Runtime(Protocol):
    """Runs the controllers' turns, and reports each exit and join. The hub's `Liveness` records who is lost."""

    decoded: bool
    """Whether controllers take received messages as objects rather than as bytes."""

    @property
    def processes(self) -> int:
        """How many distinct controller processes have taken part."""

    def launch(self) -> list[ExternalEvent]:
        """Waits until every controller has joined, and returns those joins."""

    def hand_out(self, turns: Turns) -> None: ...

    def answers(self) -> Iterable[tuple[str, Sequence[WireAction]]]:
        """Yields each controller's actions as they arrive. If one does not answer, `poll` reports its exit."""

    def poll(self, wait_s: float = 0.0) -> Sequence[ExternalEvent]:
        """Returns the events since the last call. An exit or a join may be reported more than once."""

    def stop(self, name: str) -> None:
        """Kills a controller."""

    def start(self, name: str) -> None:
        """Restarts a controller that is down."""

    def close(self) -> None: ...


def failure(name: str, how: str, output: str) -> RunError:
    lines = output.rstrip().splitlines()[-12:]
    tail = "".join(f"\n    {line}" for line in lines)
    return RunError(f"{name} {how}." + (f" Its last lines:{tail}" if lines else ""))


def overdue(limit_s: float) -> str:
    return f"took over {limit_s:g} s for one turn (raise network.turn_limit_s to allow more)"
