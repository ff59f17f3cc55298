"""Runs a loaded scenario and writes its folder."""

import shutil
import sqlite3
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from threadpoolctl import threadpool_limits

from ..protocol.version import __version__
from ..scenarios.base import Scenario
from ..scenarios.writing.saving import save
from ..schemes.own_method import opened, scheme_of
from .controller.casting import assignments
from .hub.hub import Hub
from .hub.liveness import Liveness
from .hub.recorder import EventCallback, Recorder
from .live.control_server import ControlServer
from .live.pacer import Pacer
from .runtime import RunError, Runtime, Status
from .runtimes import setup
from .runtimes.inline import InlineRuntime
from .runtimes.setup import Remote
from .store.failures import explain
from .store.recorded_inputs import RecordedInputs
from .store.run_folder import CONTROL, STDERR, SUMMARY, SUMMARY_VERSION, claim, plain, write_json
from .wire.sockets import LOOPBACK, OPERATOR, Listener, make_keys, socket_folder


class RunOptions(TypedDict, total=False):
    """Where the controllers run, by default as processes, how the run is paced, and whether it is judged by round."""

    runtime: Literal["processes", "inline"] | Remote
    pace: float | None
    paused: bool
    wants_plans: bool


def run_scenario(
    scenario: Scenario,
    folder: Path,
    *,
    status: Status | None = None,
    listener: EventCallback | None = None,
    recording: RecordedInputs | None = None,
    steps: int | None = None,
    **options: Unpack[RunOptions],
) -> dict[str, Any]:
    """Returns the summary. A run that fails has the status `failed` and an `error`; an interrupt is raised again.

    `status` is kept up to date for other threads to read. In a replay, `recording` supplies the external events, and
    `steps` is the number of steps that the recorded run completed.
    """
    scenario, status = opened(scenario), status or Status()
    status.steps = scenario.steps
    claim(folder)
    run = _Run(scenario, folder, status)
    try:
        with threadpool_limits(1), ExitStack() as stack:
            run.open(stack, options.get("runtime", "processes"), listener)
            run.play(stack, options, recording, scenario.steps if steps is None else steps)
    except RunError as error:
        return run.finish(str(error))
    except (OSError, sqlite3.OperationalError) as error:
        return run.finish(explain(error, folder))
    except BaseException as error:
        run.finish("interrupted" if not isinstance(error, Exception) else f"{type(error).__name__}: {error}")
        raise
    return run.finish(None)


class _Run:
    """One run from its start to its summary. It keeps what `finish` needs if the run fails half way."""

    def __init__(self, scenario: Scenario, folder: Path, status: Status) -> None:
        self._scenario = scenario
        self._folder = folder
        self._status = status
        self._cast = assignments(scenario)
        self._began_at = time.perf_counter()
        self._seconds = {"startup": 0.0, "control": 0.0}
        self._recorder: Recorder | None = None
        self._runtime: Runtime | None = None

    def open(self, stack: ExitStack, runtime: str | Remote, listener: EventCallback | None) -> None:
        scenario, status = self._scenario, self._status
        self._sockets = socket_folder()
        if self._sockets is not None:
            stack.callback(shutil.rmtree, self._sockets, ignore_errors=True)
        # The controllers' code is imported elsewhere while the folder is written here.
        if isinstance(runtime, Remote):
            self._runtime = setup.remote(self._cast, scenario.network, status, runtime)
        elif runtime == "inline":
            self._runtime = InlineRuntime(self._cast, scenario.network.turn_limit_s, status)
            for assignment in self._cast.values():
                stack.enter_context(assignment.running)
        else:
            self._runtime = setup.local(self._cast, scenario.network, status, self._folder / STDERR, self._sockets)
        stack.callback(self._runtime.close)
        self._recorder = Recorder(scenario, self._folder, status, listener)
        self._recorder.journal.introduce(self._cast.values())
        save(scenario, self._folder)

    def play(self, stack: ExitStack, options: RunOptions, recording: RecordedInputs | None, steps: int) -> None:
        runtime, recorder, status = self._runtime, self._recorder, self._status
        assert runtime is not None and recorder is not None
        server = ControlServer(self._scenario, status, paused=options.get("paused", False))
        if recording is None:
            self._open_control_server(server, options.get("runtime"))
            stack.callback(server.close)
        liveness = Liveness({name: assignment.role for name, assignment in self._cast.items()}, runtime, recorder)
        pacer = Pacer(server, runtime, recorder.journal, liveness.lost, options.get("pace"))
        inputs = pacer if recording is None else recording
        hub = Hub(self._scenario, runtime, inputs, liveness, recorder, wants_plans=options.get("wants_plans", False))
        for event in runtime.launch():
            recorder.event(event.kind, event.node, event.detail)
        recorder.journal.flush()
        status.phase = "running"
        started_at = time.perf_counter()
        self._seconds["startup"] = started_at - self._began_at
        try:
            hub.run(steps)
            recorder.journal.flush()
        finally:
            status.phase = "finishing"
            self._seconds["control"] = time.perf_counter() - started_at

    def _open_control_server(self, server: ControlServer, where: str | Remote | None) -> None:
        keyring, keys = (None, {}) if self._sockets else make_keys([OPERATOR])
        listeners = [Listener(f"ipc://{self._sockets}/control" if self._sockets else LOOPBACK, keyring)]
        try:
            if isinstance(where, Remote) and where.control_address:
                listeners.append(Listener(where.control_address, where.keyring, "--control"))
            server.open(listeners, keys.get(OPERATOR), self._folder / CONTROL)
        except BaseException:
            for listener in listeners:
                listener.close()
            raise

    def finish(self, error: str | None) -> dict[str, Any]:
        scenario, recorder = self._scenario, self._recorder
        summary: dict[str, Any] = {
            "version": SUMMARY_VERSION,
            "gridlet": __version__,
            "scheme": scenario.scheme,
            "method": scenario.method_name,
            "seed": scenario.seed,
            "status": "failed",
            "steps": 0,
            "processes": 0 if self._runtime is None else self._runtime.processes,
        }
        try:
            if recorder is not None:
                summary |= recorder.summary()
                recorder.event("end", "", error or f"{summary['status']} after {summary['steps']} steps")
                recorder.close()
        except (OSError, sqlite3.OperationalError) as problem:
            error = error or explain(problem, self._folder)
        summary["seconds"] = {phase: round(seconds, 6) for phase, seconds in self._seconds.items()}
        summary = dict(plain(summary))
        if error is None:
            summary["answer"] = scheme_of(scenario).answer(scenario, summary)
        else:
            summary |= {"status": "failed", "error": error}
        try:
            write_json(self._folder / SUMMARY, summary)
        except OSError as problem:
            summary |= {"status": "failed", "error": error or explain(problem, self._folder)}
        with suppress(OSError):
            starter = self._folder / STDERR / setup.STARTER_LOG
            if not starter.stat().st_size:
                starter.unlink()
        return summary
