"""A `gridlet run` in a process of its own, to be watched and broken from outside."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from gridlet.analysis.log import read_events
from gridlet.testbed.live.control_client import ControlClient
from gridlet.testbed.store.run_folder import RunFolder
from support.run import GRIDLET, ROOT

STREET = ROOT / "tests" / "conformance" / "islanding.yaml"


def odd(name, controller, **options):
    """A `--set` that puts one of odd_households.py in a household's place."""
    entry = {
        "nodes": name,
        "use": f"{ROOT / 'tests' / 'support' / 'odd_households.py'}:{controller}",
        "options": options,
    }
    return f"controllers={json.dumps([entry])}"


def until(condition, seconds=90):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def events(folder, kind=None):
    return [event for event in read_events(RunFolder(folder)) if kind in (None, event["event"])]


def pids(folder):
    """Each controller's newest process."""
    joins = [event for event in events(folder, "join") if event["detail"].startswith("process ")]
    return {event["node"]: int(event["detail"].split()[1]) for event in joins}


class LiveRun:
    def __init__(self, process, folder):
        self.process = process
        self.folder = folder
        until(lambda: (folder / "control.json").exists() or process.poll() is not None)
        assert process.poll() is None, process.communicate()[1]
        self.operator = ControlClient.of(folder)

    def advance(self, rounds):
        self.operator.allow(rounds)
        return self.operator.wait_until_paused()

    def finish(self, resume=True):
        if resume:
            self.operator.allow(None)
        output, self.errors = self.process.communicate(timeout=120)
        assert self.process.returncode == 0, self.errors
        return json.loads(output)


@contextmanager
def live_run(folder, *arguments, paused=True, **options):
    command = [GRIDLET, "run", STREET, "--json", "--out", folder, *arguments, *["--paused"] * paused]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            run = LiveRun(process, folder)
            if paused:
                run.operator.wait_until_paused()
            yield run
        finally:
            with suppress(ProcessLookupError):
                process.send_signal(signal.SIGCONT)
            process.kill()


def signal_all(pids, number):
    for pid in pids:
        os.kill(pid, number)
