"""One run of a sweep, from bytes to a summary, and the process that does one after another."""

import _thread
import hashlib
import json
import os
import queue
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypedDict

import msgpack

from ...base.moved import MOVED
from ...protocol.version import __version__
from ...scenarios.base import Scenario
from ...scenarios.errors import InputError, Problem
from ...schemes.loading import load
from ...schemes.own_method import method_path
from ...schemes.registry import find_scheme
from ...testbed.controller.lifeline import exit_with_group
from ...testbed.launcher import run_scenario
from ...testbed.store.run_folder import SCENARIO

GRACE_S = 2.0
"""How long a process may take to clear up when it is told to end."""
_IDLE_S = 600


class Job(TypedDict):
    """One run of a sweep, with all its files, because its worker may share no disk with the user."""

    files: dict[str, bytes]
    seed: int
    code: dict[str, str]


def failed(reason: str) -> dict[str, Any]:
    return {"status": "failed", "error": reason}


def code_fingerprints(scenario: Scenario) -> dict[str, str]:
    """Tells apart the versions of the code that a run uses and that its resolved scenario does not hold."""
    fingerprints = {"Gridlet": __version__}
    uses = [*filter(None, [method_path(scenario)]), *(own.use for own in scenario.controllers)]
    modules = [MOVED.get(use, use).rpartition(":")[0] for use in uses if isinstance(use, str)]
    scheme_module = type(find_scheme(scenario.scheme)).__module__
    if not scheme_module.startswith("gridlet."):
        modules.append(scheme_module)
    for module in modules:
        if not module.endswith(".py"):
            fingerprints[module] = _source_hash(module)
    return fingerprints


def _source_hash(module: str) -> str:
    """Hashes every Python file of the module's package, since the module may import any of them."""
    try:
        spec, package = find_spec(module), find_spec(module.partition(".")[0])
        folders = () if package is None or package.name == "gridlet" else package.submodule_search_locations or ()
        files = [Path((spec and spec.origin) or "")]
        files += [path for folder in folders for path in sorted(Path(folder).rglob("*.py")) if path.is_file()]
        return hashlib.sha256(b"".join(hashlib.sha256(path.read_bytes()).digest() for path in files)).hexdigest()
    except (ImportError, OSError, ValueError):
        fix = "install its package, or name the controller as file.py:Class"
        raise InputError([Problem("controllers", f"there is no module {module}", fix=fix)]) from None


def run_job(job: Job, scratch: Path) -> dict[str, Any]:
    """The summary. Whatever goes wrong in the run is a summary too, with the reason."""
    with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as name:
        folder = Path(name).resolve()
        try:
            summary = _run_in(folder, job)
        except (InputError, OSError) as error:
            summary = failed(str(error))
        except Exception as error:
            summary = failed(f"{type(error).__name__}: {error}")
    if "error" in summary:
        summary["error"] = summary["error"].replace(f"{folder}{os.sep}", "")
    return summary


def _run_in(folder: Path, job: Job) -> dict[str, Any]:
    for name, content in job["files"].items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
        # A controller may be a program.
        (folder / name).chmod(0o700)
    scenario = load(folder / SCENARIO, seed=job["seed"], run_code=True)
    if other := [
        name for name, fingerprint in code_fingerprints(scenario).items() if job["code"].get(name) != fingerprint
    ]:
        return failed(f"the worker has another version of {', '.join(other)} than the sweep began with")
    return run_scenario(scenario, folder / "run", runtime="inline")


def _take_jobs(source: int, jobs: "queue.SimpleQueue[Job]") -> None:
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    while chunk := os.read(source, 1 << 20):
        unpacker.feed(chunk)
        for job in unpacker:
            jobs.put(job)
    # The pipe closes when the sweep ends, however it ends. A solver may not heed the interrupt.
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(GRACE_S)
    exit_with_group(1)


def _serve(scratch: Path) -> None:
    # A user's controller may print or read, so the pipes move out of its reach.
    source, replies = os.dup(0), os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    with suppress(KeyboardInterrupt, BrokenPipeError, queue.Empty):
        threading.Thread(target=_take_jobs, args=(source, jobs), daemon=True).start()
        while True:
            print(json.dumps(run_job(jobs.get(timeout=_IDLE_S), scratch)), file=replies, flush=True)
    exit_with_group(0)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
