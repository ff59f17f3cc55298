"""Which controllers are up. One is down while a crash fault is in force, or after its process was lost."""

from collections.abc import Mapping
from itertools import count

from ..runtime import ExternalEvent, Runtime
from .recorder import Recorder


class Liveness:
    """The one record of which controllers are crashed or lost, and of the incarnation of each that is up."""

    def __init__(self, roles: Mapping[str, str], runtime: Runtime, recorder: Recorder) -> None:
        self.roles = roles
        self._numbers = count(1)
        self.incarnations = {name: next(self._numbers) for name in roles}
        """A number for each controller that is up, which changes when it restarts."""
        self.unstarted = set(roles)
        """The controllers whose present incarnation has not had its `Start` yet."""
        self._runtime = runtime
        self._recorder = recorder
        self._crashed: Mapping[str, int] = {}
        self.lost: dict[str, str] = {}
        """The cause, for each controller whose process died or fell silent without a crash fault."""

    def knows(self, event: ExternalEvent) -> bool:
        """Whether the event is the exit of a controller that is lost already, or the join of one that is not."""
        return event.kind == ("exit" if event.node in self.lost else "join")

    def lose(self, name: str, cause: str) -> None:
        self.lost[name] = cause
        self._update(name)

    def regain(self, name: str) -> None:
        self.lost.pop(name, None)
        self._update(name)

    def crash(self, crashed: Mapping[str, int]) -> tuple[list[str], list[str]]:
        """Keeps exactly these controllers down. Returns those that it killed and those that it restarted."""
        killed = [name for name in crashed if name not in self._crashed]
        restarted = [name for name in self._crashed if name not in crashed]
        before, self._crashed = self._crashed, crashed
        for name in killed:
            self._runtime.stop(name)
            self._recorder.event("exit", name, f"killed by fault {crashed[name]}", crashed[name])
            self._update(name)
        for name in restarted:
            self._runtime.start(name)
            self._recorder.event("join", name, "restarted with no memory", before[name])
            self._update(name)
        return killed, restarted

    def note_absences(self) -> None:
        for name, cause in self._recorder.status.down.items():
            self._recorder.degrade(f"{name} is down: {cause}")

    def _update(self, name: str) -> None:
        status = self._recorder.status
        status.down = {name: f"crashed by fault {number}" for name, number in self._crashed.items()} | self.lost
        if name in status.down:
            self.incarnations.pop(name, None)
            self._recorder.degrade(f"{name} is down: {status.down[name]}")
        elif name not in self.incarnations:
            self.incarnations[name] = next(self._numbers)
            self.unstarted.add(name)
