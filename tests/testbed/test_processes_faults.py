"""Real processes that are killed, frozen, slow or broken."""

import json
import os
import signal
import time
from pathlib import Path

import pytest
from support.live_run import STREET, alive, events, live_run, odd, pids, signal_all, until
from support.run import cli, run

from gridlet.analysis.replay import replay
from gridlet.testbed.store.run_folder import RunFolder

QUICK_HEARTBEAT = ("--set", "network.heartbeat_s=0.5")


@pytest.fixture(scope="module")
def calm_digest(tmp_path_factory):
    return run(STREET, tmp_path_factory.mktemp("calm"))["digest"]


@pytest.mark.slow
@pytest.mark.parametrize(("number", "cause"), [(signal.SIGKILL, "SIGKILL"), (signal.SIGSTOP, "no heartbeat")])
def test_a_household_lost_in_round_three_is_named_and_the_run_goes_on_and_replays(number, cause, tmp_path):
    with live_run(tmp_path, *QUICK_HEARTBEAT) as live:
        assert live.advance(2)["round"] == 3
        victim = pids(tmp_path)["home2"]
        os.kill(victim, number)
        summary = live.finish()
    assert (summary["status"], summary["steps"], summary["violations"]) == ("degraded", 6, 0)
    [loss] = summary["lost"]
    assert loss.startswith("step 0, round 3: home2") and cause in loss
    assert not alive(victim)
    assert replay(RunFolder(tmp_path)).same


@pytest.mark.slow
def test_a_frozen_household_rejoins_when_it_thaws(tmp_path):
    with live_run(tmp_path, *QUICK_HEARTBEAT) as live:
        victim = pids(tmp_path)["home1"]
        os.kill(victim, signal.SIGSTOP)
        assert "home1" in live.advance(3)["down"]
        os.kill(victim, signal.SIGCONT)
        until(lambda: not live.operator.status()["down"])
        live.finish()
    assert [event["step"] for event in events(tmp_path, "degraded")][-1] < 5
    assert replay(RunFolder(tmp_path)).same


@pytest.mark.slow
def test_a_household_killed_twenty_times_rejoins_each_time(tmp_path):
    with live_run(tmp_path) as live:
        seen = []
        for _ in range(20):
            seen.append(until(lambda: {pids(tmp_path)["home1"]} - set(seen)).pop())
            os.kill(seen[-1], signal.SIGKILL)
            until(lambda: live.operator.status()["down"])
            live.advance(1)
            live.operator.heal()
            until(lambda: not live.operator.status()["down"])
        summary = live.finish()
    assert summary["processes"] == 4 + 20
    assert len(events(tmp_path, "exit")) == 20
    assert summary["violations"] == 0
    assert replay(RunFolder(tmp_path)).same


def test_a_crash_fault_kills_the_real_process_and_starts_another(tmp_path):
    with live_run(tmp_path, "--fault", "crash nodes=home1 steps=0 rounds=2-3") as live:
        first = pids(tmp_path)["home1"]
        assert alive(first)
        assert "home1" in live.advance(1)["down"]
        until(lambda: not alive(first))
        summary = live.finish()
    assert (summary["status"], summary["processes"]) == ("degraded", 5)


@pytest.mark.slow
def test_a_solve_that_takes_three_heartbeats_is_no_death(tmp_path, calm_digest):
    sets = ["network.heartbeat_s=0.3", odd("home1", "Slow", seconds=1.0)]
    summary = run(STREET, tmp_path, sets=sets, runtime="processes")
    assert (summary["lost"], summary["digest"]) == ([], calm_digest)


@pytest.mark.slow
def test_nobody_dies_when_every_process_sleeps_as_in_a_closed_laptop(tmp_path, calm_digest):
    with live_run(tmp_path, "--set", "network.heartbeat_s=1.5") as live:
        live.advance(2)
        children = list(pids(tmp_path).values())
        starter = int(Path(f"/proc/{children[0]}/stat").read_text().rpartition(")")[2].split()[1])
        everyone = [live.process.pid, starter, *children]
        signal_all(everyone, signal.SIGSTOP)
        time.sleep(3.5)
        signal_all(everyone, signal.SIGCONT)
        summary = live.finish()
    assert (summary["lost"], summary["digest"]) == ([], calm_digest)


@pytest.mark.slow
def test_a_pause_shorter_than_the_heartbeat_leaves_the_digest_alone(tmp_path, calm_digest):
    with live_run(tmp_path, "--set", "network.heartbeat_s=60") as live:
        victim = pids(tmp_path)["home3"]
        os.kill(victim, signal.SIGSTOP)
        live.operator.allow(None)
        assert until(lambda: live.operator.status()["waiting_for"]) == ("home3",)
        os.kill(victim, signal.SIGCONT)
        assert live.finish(resume=False)["digest"] == calm_digest


@pytest.mark.parametrize("runtime", ["processes", "inline"])
@pytest.mark.slow
def test_a_controller_that_loops_for_ever_counts_as_crashed_after_the_turn_limit(runtime, tmp_path):
    summary = run(STREET, tmp_path, sets=["network.turn_limit_s=2", odd("home2", "Looping")], runtime=runtime)
    assert (summary["status"], summary["steps"]) == ("degraded", 6)
    [loss] = summary["lost"]
    assert "round 2: home2" in loss and "turn_limit_s" in loss
    assert replay(RunFolder(tmp_path), run_code=True).same


@pytest.mark.parametrize(
    ("controller", "runtime", "says"),
    [
        ("Raising", "processes", ["exit status 1", "ZeroDivisionError: the inverter model divides by zero"]),
        ("Raising", "inline", ["odd_households.py", "ZeroDivisionError: the inverter model divides by zero"]),
        ("Exiting", "processes", ["exit status 7", "giving up"]),
        ("Missing", "processes", ["Missing"]),
    ],
)
@pytest.mark.slow
def test_a_broken_controller_fails_the_run_with_its_name_and_last_lines(controller, runtime, says, tmp_path):
    result = cli("run", STREET, "--out", tmp_path, "--runtime", runtime, "--set", odd("home2", controller))
    assert result.returncode == 1
    assert [text for text in ["home2", *says] if text not in result.stderr] == []
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["steps"]) == ("failed", 0 if controller == "Missing" else 2)
    assert events(tmp_path)[-1]["event"] == "end"
