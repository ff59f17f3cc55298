"""Runs a controller that is a program of its own: one JSON line for each event, and one in answer for its actions."""

import json
import os
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, fields
from math import isfinite
from operator import itemgetter
from typing import IO, Any

import numpy as np

from ...base.record import suggest
from ...protocol import controller as api
from ...protocol.contract import array_shapes
from ...protocol.messages import Message

_POLL_S = 0.1
_GRACE_S = 1.0
_MOST_UNASKED_BYTES = 4096
_ACTIONS: dict[str, Any] = {
    "send": api.Send,
    "broadcast": api.Broadcast,
    "set_timer": api.SetTimer,
    "apply": api.Apply,
    "report": api.Report,
    "round_report": api.RoundReport,
    "plan_report": api.PlanReport,
}
_NUMBER, _NULL = (int, float), type(None)
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "values": ((dict,), "an object"),
    "fallback": ((bool, int, _NULL), "true or false"),
    "round": (_NUMBER, "a number"),
    "cost": (_NUMBER, "a number"),
    "import_kw": ((list, *_NUMBER), "a list of numbers"),
    **dict.fromkeys(
        ("after_ms", "primal_residual", "dual_residual", "objective", "rho", "fresh_replies"),
        ((*_NUMBER, _NULL), "a number or null"),
    ),
}
"""What JSON may hold under an action's key, and the words for it."""
_EVENTS = {api.Start: "start", api.Measurement: "measurement", api.Received: "received", api.Timer: "timer"}


class ProgramError(Exception):
    """The program could not be started, has ended, or wrote something that is no list of actions."""


class _UncheckedMessage:
    """A message as the program wrote it. The hub holds it to the contract, as it does any other."""

    __slots__ = ("__dict__", "kind")

    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        self.kind = kind
        vars(self).update(values)


class ProgramController:
    """A controller that hands each event to a child process. The process lives until `close`."""

    def __init__(
        self,
        setup: api.Slice,
        program: Mapping[str, Any],
        kinds: Mapping[str, type[Message]],
        options: Mapping[str, Any],
    ) -> None:
        self._start = {"setup": setup.model_dump(mode="json", by_alias=True), "options": options}
        self._axes = {kind: array_shapes(message) for kind, message in kinds.items()}
        self._name = " ".join(program["command"])
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(
                program["command"], cwd=program["folder"], stdin=pipe, stdout=pipe, stderr=pipe
            )
        except OSError as error:
            advice = "install it where the controller runs, or make it executable"
            raise ProgramError(f"{program['command'][0]} cannot be started: {error.strerror}; {advice}") from None
        self._requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._unasked = b""
        self._last_errors: deque[str] = deque(maxlen=6)
        # Threads do the reading and writing, so that a turn that takes too long can still be interrupted.
        threading.Thread(target=self._converse, args=(self._process.stdin, self._process.stdout), daemon=True).start()
        self._listener = threading.Thread(target=self._pass_on_errors, args=(self._process.stderr,), daemon=True)
        self._listener.start()

    def handle(self, event: api.Event) -> Sequence[api.Action]:
        line = {"event": _EVENTS[type(event)], **{one.name: getattr(event, one.name) for one in fields(event)}}
        line |= self._start if isinstance(event, api.Start) else {}
        self._requests.put(json.dumps(_as_json(line), allow_nan=False).encode() + b"\n")
        answer = None
        while answer is None:
            with suppress(queue.Empty):
                answer = self._answers.get(timeout=_POLL_S)
        if self._unasked:
            text = self._unasked.decode(errors="replace")
            advice = "answer each event with one line, which lists all its actions"
            raise ProgramError(f"{self._name} wrote {text!r:.300} before it was given the next event; {advice}")
        if not answer:
            self.close()
            self._listener.join(_GRACE_S)
            how = f"ended with status {self._process.returncode} before it answered a {line['event']} event"
            raise ProgramError("\n".join([f"{self._name} {how}", *self._last_errors]))
        try:
            return self._read_actions(answer)
        except (ValueError, TypeError) as error:
            text = answer.decode(errors="replace").strip()
            raise ProgramError(f"{self._name} answered a {line['event']} event with {text!r:.300}: {error}") from None

    def close(self) -> None:
        """Ends the program's input, and kills it if it does not end by itself."""
        self._requests.put(b"")
        try:
            self._process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _converse(self, to_program: IO[bytes], from_program: IO[bytes]) -> None:
        with suppress(OSError), from_program, to_program:
            while request := self._requests.get():
                # After one line too many, every answer would be taken for that to the next event.
                if unasked := _waiting_in(from_program).strip():
                    self._unasked = unasked
                    break
                to_program.write(request)
                to_program.flush()
                while (answer := from_program.readline()).isspace():
                    pass
                self._answers.put(answer)
        self._answers.put(b"")

    def _pass_on_errors(self, errors: IO[bytes]) -> None:
        with errors:
            for raw in errors:
                self._last_errors.append(line := raw.decode(errors="replace").rstrip())
                with suppress(OSError, ValueError):
                    print(line, file=sys.stderr, flush=True)

    def _read_actions(self, answer: bytes) -> list[api.Action]:
        try:
            # Some languages write an object's keys in another order each time, and the digest must not follow that.
            written = json.loads(answer, object_pairs_hook=lambda pairs: dict(sorted(pairs, key=itemgetter(0))))
        except ValueError as error:
            raise ValueError(
                f"that is not one line of JSON ({error}); other output belongs on standard error"
            ) from None
        # MATLAB and R write a list of one as its only entry.
        return [self._read_action(one) for one in (written if isinstance(written, list) else [written])]

    def _read_action(self, written: object) -> api.Action:
        if not isinstance(written, dict) or not isinstance(name := written.pop("action", None), str):
            raise ValueError('each action must be an object with the key "action"; write [] for no action')
        if name not in _ACTIONS:
            raise ValueError(f"there is no action {name}; {suggest(name, _ACTIONS)}")
        known = {one.name: one for one in fields(_ACTIONS[name])}
        for key in written.keys() - known.keys():
            raise ValueError(f"{name} has no key {key}; {suggest(key, known)}")
        for key, one in known.items():
            if key not in written and one.default is MISSING and one.default_factory is MISSING:
                raise ValueError(f"{name} needs the key {key}")
        for key, (types, words) in _TYPES.items():
            if key in written and not isinstance(written[key], types):
                raise ValueError(f"the {key} of {name} must be {words}")
        if "message" in written:
            written["message"] = self._read_message(written["message"])
        action: api.Action = _ACTIONS[name](**written)
        return action

    def _read_message(self, written: object) -> _UncheckedMessage:
        if not isinstance(written, dict) or not isinstance(kind := written.pop("kind", None), str):
            raise ValueError('a message must be an object with the key "kind"')
        for name, shapes in self._axes.get(kind, {}).items():
            if name in written:
                written[name] = _as_arrays(written[name], len(shapes[0]))
        return _UncheckedMessage(kind, written)


def _waiting_in(pipe: IO[bytes]) -> bytes:
    """Returns what can be read without waiting."""
    os.set_blocking(pipe.fileno(), False)
    try:
        return pipe.read(_MOST_UNASKED_BYTES) or b""
    finally:
        os.set_blocking(pipe.fileno(), True)


def _as_arrays(value: Any, axes: int) -> Any:
    """Turns lists of numbers into arrays. What is no such list is left for the hub to refuse."""
    if isinstance(value, dict):
        return {key: _as_arrays(item, axes) for key, item in value.items()}
    with suppress(ValueError):
        if (array := np.array(value, ndmin=axes)).dtype.kind in "iuf":
            return array.astype(np.float64) if array.ndim == axes else [_as_arrays(item, axes) for item in value]
    return value


def _as_json(value: Any) -> Any:
    if isinstance(value, Message):
        value = {"kind": value.kind, **dict(value)}
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value
