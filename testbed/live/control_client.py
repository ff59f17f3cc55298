"""The operator's end of a live run: what `inject`, `heal`, `pause`, `step`, `resume` and the dashboard call."""

import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import zmq

from ...protocol.codec import pack, unpack
from ...scenarios.errors import InputError, Problem
from ..runtime import RunError
from ..store.run_folder import CONTROL, RunFolder
from ..wire.sockets import Credentials, connect

_ANSWER_S = 20


class RunOverError(RunError):
    """There is no running simulation to talk to."""


@dataclass(frozen=True)
class ControlClient:
    """Sends commands to a run's control server. Each call opens its own connection, so threads may share a client."""

    address: str
    credentials: Credentials | None = None
    folder: RunFolder | None = None

    @classmethod
    def of(cls, folder: Path | str) -> Self:
        run = RunFolder(folder)
        try:
            control = json.loads((run.path / CONTROL).read_text(encoding="utf-8"))
        except FileNotFoundError:
            control = None
        except PermissionError:
            raise RunError(f"{run.path} is another user's run") from None
        if control is None or not run.live:
            raise RunOverError(f"{run.path} is not running; start a run with --pace or --paused to have time for this")
        return cls(control["address"], control["credentials"] and Credentials(**control["credentials"]), run)

    def status(self) -> dict[str, Any]:
        """The fields of `Status`, and in `pending` how many orders the hub has yet to carry out."""
        status: dict[str, Any] = self._ask("status", None)["status"]
        return status

    def inject(self, text: str) -> dict[str, Any]:
        """The new fault's `id` and `text`."""
        return dict(self._order("inject", text))

    def heal(self, number: int | None = None) -> list[dict[str, Any]]:
        """Ends one fault. With no number, ends all in force and restarts the controllers that were lost."""
        return list(self._order("heal", number))

    def allow(self, rounds: int | None) -> None:
        """Lets so many more rounds begin: 0 pauses, and None resumes."""
        self._ask("allow", rounds)

    def wait_until_paused(self) -> dict[str, Any]:
        while (status := self.status())["phase"] != "paused":
            time.sleep(0.02)
        return status

    def _order(self, command: str, argument: object) -> Any:
        """Waits a moment for the hub, so that what the operator does next already sees the order in the log."""
        answer = self._ask(command, argument)
        status, until = answer["status"], time.monotonic() + 1
        try:
            while status["pending"] and time.monotonic() < until:
                time.sleep(0.01)
                status = self.status()
        except RunOverError:
            pass
        return answer["result"]

    def _ask(self, command: str, argument: object) -> Any:
        with zmq.Context() as context, connect(context, self.address, self.credentials) as socket:
            socket.send(pack((command, argument)))
            for _ in range(10 * _ANSWER_S):
                if socket.poll(100):
                    break
                if self.folder is not None and not self.folder.live:
                    raise RunOverError("the run has ended")
            else:
                raise RunError(f"no answer from the hub at {self.address}; if it runs in a container, run this there")
            answer = unpack(socket.recv())
        if not isinstance(answer, dict):
            raise RunError(f"refused: {self.address} is the controllers' address, and takes no commands")
        if "problems" in answer:
            raise InputError(Problem(**problem) for problem in answer["problems"])
        return answer
