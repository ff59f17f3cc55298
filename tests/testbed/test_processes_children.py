"""A program that a controller has started ends with that controller, however the controller ends."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support.live_run import STREET, alive, live_run, odd, pids, until
from support.run import GRIDLET, cli, run

pytestmark = pytest.mark.slow


@pytest.fixture
def solvers(tmp_path):
    """Gives the processes that `Delegating` has started so far, and ends those that a failed test leaves."""

    def started():
        return [int(path.stem) for path in tmp_path.glob("*.pid")]

    yield started
    for pid in filter(alive, started()):
        os.kill(pid, signal.SIGKILL)


def all_end(started):
    return until(lambda: started and not any(map(alive, started)), seconds=20)


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_at_a_crash_fault_and_at_the_end_of_the_run(start, tmp_path, monkeypatch, solvers):
    monkeypatch.setenv("GRIDLET_START", start)
    sets, faults = [odd("home1", "Delegating", folder=str(tmp_path))], ["crash nodes=home1 steps=1"]
    run(STREET, tmp_path / "run", sets=sets, faults=faults, runtime="processes")
    assert len(solvers()) == 2
    assert all_end(solvers())


@pytest.mark.parametrize(
    ("start", "victim", "number"),
    [
        ("fork", "hub", signal.SIGINT),
        ("fork", "hub", signal.SIGKILL),
        ("fork", "controller", signal.SIGKILL),
        ("fork", "parent", signal.SIGKILL),
        ("spawn", "hub", signal.SIGTERM),
        ("spawn", "hub", signal.SIGKILL),
        ("spawn", "controller", signal.SIGKILL),
    ],
)
def test_when_a_process_is_signalled_in_mid_turn(start, victim, number, tmp_path, solvers):
    delegating = odd("home1", "Delegating", folder=str(tmp_path), waits=True)
    with live_run(tmp_path / "run", "--set", delegating, env=os.environ | {"GRIDLET_START": start}) as live:
        controller = pids(live.folder)["home1"]
        parent = int(Path(f"/proc/{controller}/stat").read_text().rpartition(")")[2].split()[1])
        live.operator.allow(None)
        started = until(solvers)
        os.kill({"hub": live.process.pid, "controller": controller, "parent": parent}[victim], number)
        assert all_end([*started, controller])


def test_when_an_inline_run_or_its_replay_ends(tmp_path, solvers):
    delegating = odd("home1", "Delegating", folder=str(tmp_path))
    assert cli("run", STREET, "--runtime", "inline", "--set", delegating, "--out", tmp_path / "run").returncode == 0
    assert cli("replay", tmp_path / "run", "--run-code").returncode == 0
    assert len(solvers()) == 2
    assert all_end(solvers())


def test_when_a_sweep_is_interrupted(tmp_path, solvers):
    delegating = odd("home1", "Delegating", folder=str(tmp_path), waits=True)
    with subprocess.Popen([GRIDLET, "sweep", STREET, "--set", delegating, "--out", tmp_path / "sweep"]) as sweep:
        try:
            started = until(solvers)
            sweep.send_signal(signal.SIGINT)
            assert all_end(started)
        finally:
            sweep.kill()
