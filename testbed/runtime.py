"""Where controllers run is kept out of what they compute: the hub sees only this."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias

from .wire.frames import Wire

Turn: TypeAlias = tuple[str, float, list[Wire]]
"""A controller's name, the virtual time and its events."""


class RunError(Exception):
    """The run cannot go on. The text says why, for the user."""


@dataclass(frozen=True)
class ExternalEvent:
    """Something that came from outside the scenario. The journal keeps it with its tick, for replay."""

    kind: Literal["exit", "join", "refusal", "inject", "heal"]
    node: str = ""
    detail: str = ""
    """The cause, or the text of an injected fault."""
    fault: int | None = None


@dataclass
class Status:
    """Where a run stands. The hub writes it; the progress line and the operator's desk read it from other threads."""

    steps: int = 0
    done: int = 0
    step: int = 0
    round: int = 0
    time_ms: float = 0.0
    phase: Literal["starting", "running", "paused", "finishing"] = "starting"
    waiting_for: Sequence[str] = ()
    """Who has kept the run waiting for over two seconds."""
    down: Mapping[str, str] = field(default_factory=dict)
    faults: Sequence[Mapping[str, Any]] = ()


class Runtime(Protocol):
    decoded: bool
    """Whether received messages are to be handed over as objects rather than bytes."""

    @property
    def processes(self) -> int:
        """How many distinct controller processes have taken part."""

    def launch(self) -> list[ExternalEvent]:
        """Returns once every controller has joined, with those joins."""

    def hand_out(self, turns: Sequence[Turn]) -> None: ...

    def answers(self) -> Iterable[tuple[str, Sequence[Wire]]]:
        """Each controller's actions, as they come. One that gives none is gone, and `poll` will say so."""

    def poll(self, wait_s: float = 0.0) -> Sequence[ExternalEvent]: ...

    def stop(self, name: str) -> None:
        """Kills a controller."""

    def start(self, name: str) -> None:
        """Has a controller that is down started again."""

    def close(self) -> None: ...


def failure(name: str, how: str, output: str) -> RunError:
    lines = output.rstrip().splitlines()[-12:]
    tail = "".join(f"\n    {line}" for line in lines)
    return RunError(f"{name} {how}." + (f" Its last lines:{tail}" if lines else ""))


def overdue(limit_s: float) -> str:
    return f"took over {limit_s:g} s for one turn (raise network.turn_limit_s to allow more)"
