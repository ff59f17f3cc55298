"""Who is up. A controller is down while a crash fault holds it, or after it was lost from outside."""

from collections.abc import Iterable, Mapping
from itertools import count

from ..runtime import Runtime
from .recorder import Recorder


class Liveness:
    def __init__(self, names: Iterable[str], runtime: Runtime, recorder: Recorder) -> None:
        self.names = list(names)
        self._numbers = count(1)
        self.incarnations = {name: next(self._numbers) for name in self.names}
        """A number for each controller that is up, which changes when it restarts."""
        self.unstarted = set(self.names)
        """Those whose present life has not had its `Start` yet."""
        self._runtime = runtime
        self._recorder = recorder
        self._crashed: Mapping[str, int] = {}
        self._lost: dict[str, str] = {}

    def lose(self, name: str, cause: str) -> None:
        self._lost[name] = cause
        self._settle(name)

    def regain(self, name: str) -> None:
        self._lost.pop(name, None)
        self._settle(name)

    def crash(self, crashed: Mapping[str, int]) -> tuple[list[str], list[str]]:
        """Has exactly these controllers held down. Returns those it killed and those it restarted."""
        killed = [name for name in crashed if name not in self._crashed]
        restarted = [name for name in self._crashed if name not in crashed]
        before, self._crashed = self._crashed, crashed
        for name in killed:
            self._runtime.stop(name)
            self._recorder.event("exit", name, f"killed by fault {crashed[name]}", crashed[name])
            self._settle(name)
        for name in restarted:
            self._runtime.start(name)
            self._recorder.event("join", name, "restarted with no memory", before[name])
            self._settle(name)
        return killed, restarted

    def note_absences(self) -> None:
        for name, cause in self._recorder.status.down.items():
            self._recorder.degrade(f"{name} is down: {cause}")

    def _settle(self, name: str) -> None:
        status = self._recorder.status
        status.down = {name: f"crashed by fault {number}" for name, number in self._crashed.items()} | self._lost
        if name in status.down:
            self.incarnations.pop(name, None)
            self._recorder.degrade(f"{name} is down: {status.down[name]}")
        elif name not in self.incarnations:
            self.incarnations[name] = next(self._numbers)
            self.unstarted.add(name)
