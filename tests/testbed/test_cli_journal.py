"""inject, heal, pause, step, log, replay and --baselines, as a user at a second terminal meets them."""

import csv
import io
import json
import shutil
import sqlite3
import subprocess
import tracemalloc
from contextlib import closing

import pytest
from support.live_run import STREET, events, live_run, until
from support.run import GRIDLET, cli, run

from gridlet.analysis.baselines import twins
from gridlet.analysis.log import read_messages
from gridlet.schemes.loading import load
from gridlet.testbed.store.run_folder import RunFolder


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lossy")
    run(STREET, folder, faults=["drop probability=0.2", "crash nodes=home1 steps=1"])
    return folder


def jsonl(*arguments):
    result = cli("log", *arguments, "--format", "jsonl")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.slow
def test_walking_through_a_negotiation_leaves_the_digest_alone(tmp_path):
    out = tmp_path / "walked"
    with live_run(out, "--runtime", "inline") as live:
        assert "before round 3 of step 0" in cli("step", out, "--rounds", 2).stdout
        assert {line["round"] for line in jsonl(out)} == {1, 2}
        assert "before round 3 of step 0" in cli("pause", out).stdout
        assert cli("resume", out).returncode == 0
        summary = live.finish(resume=False)
    assert summary["digest"] == run(STREET, tmp_path / "straight")["digest"]
    late = cli("inject", out, "drop probability=1")
    assert late.returncode == 1 and "not running" in late.stderr


@pytest.mark.slow
def test_a_fault_injected_in_mid_negotiation_acts_until_healed_and_replays_after_a_move(tmp_path):
    out = tmp_path / "run"
    with live_run(out) as live:
        follower = subprocess.Popen([GRIDLET, "log", out, "--follow", "--format", "jsonl"], stdout=subprocess.PIPE)
        live.advance(2)
        wrong = cli("inject", out, "crash nodes=nobody")
        assert wrong.returncode == 2 and "nobody" in wrong.stderr
        assert "Fault 1 injected" in cli("inject", out, "drop probability=1 from=home2").stdout
        live.advance(2)
        assert "Fault 1: drop" in cli("status", out).stdout
        assert "Fault 1 healed" in cli("heal", out, 1).stdout
        live.finish()
        followed = [json.loads(line) for line in follower.communicate(timeout=60)[0].splitlines()]
    assert followed == jsonl(out)
    dropped = {(line["from"], line["round"]) for line in followed if line["fate"] == "dropped"}
    assert dropped == {("home2", 3), ("home2", 4)}
    moved = shutil.move(out, tmp_path / "elsewhere")
    assert cli("replay", moved).returncode == 0


@pytest.mark.slow
def test_a_paced_run_answers_while_it_waits_and_its_twins_keep_live_grid_faults(tmp_path):
    with live_run(tmp_path, "--pace", "0.001", "--runtime", "inline", paused=False) as live:
        live.operator.inject("grid_outage steps=1-")
        live.operator.inject("drop probability=0.1")
        assert len(until(lambda: events(tmp_path, "inject")[1:])) == 1
        assert live.operator.status()["step"] == 0
        live.operator.allow(0)
        while live.advance(1)["step"] < 4:
            pass
        live.operator.heal(1)
        live.operator.allow(10**6)
        live.process.terminate()
        live.process.wait(60)
    found = twins(load(STREET), RunFolder(tmp_path))
    assert [str(fault) for fault in found["central"].faults] == ["grid_outage steps=1-3"]
    assert found["fault_free"].faults == ()


def test_pace_leaves_the_digest_alone(tmp_path):
    assert run(STREET, tmp_path / "a", pace=50_000)["digest"] == run(STREET, tmp_path / "b")["digest"]


def test_filters_select_what_python_would(lossy):
    everything = jsonl(lossy)
    assert " ".join(everything[0]) == "time_ms step round from to kind fate reason delay_ms bytes fields"
    assert len(everything[0]["fields"]["pi_kw"]) == 6
    wanted = [
        line
        for line in everything
        if line["from"] in ("home2", "home3")
        and (line["kind"], line["fate"]) == ("plan", "dropped")
        and line["step"] <= 2
    ]
    filters = ["--from", "home[23]", "--to", "coordinator", "--kind", "plan", "--fate", "dropped", "--steps", "0-2"]
    assert wanted and jsonl(lossy, *filters) == wanted


@pytest.mark.slow
def test_csv_holds_what_jsonl_does_and_the_table_shortens_arrays(lossy):
    rows = list(csv.DictReader(io.StringIO(cli("log", lossy, "--format", "csv").stdout)))
    assert [json.loads(row["fields"]) for row in rows] == [line["fields"] for line in jsonl(lossy)]
    table = cli("log", lossy, "--events").stdout
    assert "… 6 values]" in table
    assert table.index("home1 was killed by fault 2") < table.index("<the receiver is down>") < table.index("restarted")


def test_a_filter_that_can_match_nothing_and_a_wrong_folder_are_input_errors(lossy, tmp_path):
    slip = cli("log", lossy, "--from", "hom1", "--fate", "lost")
    assert slip.returncode == 2 and "did you mean home1" in slip.stderr and "lost matches no fate" in slip.stderr
    assert cli("log", tmp_path).returncode == 2


def multiplied(folder, target, doublings):
    shutil.copytree(folder, target)
    columns = "time_ms, step, round, sender, receiver, kind, fate, reason, delay_ms, bytes, payload"
    with closing(sqlite3.connect(target / "journal.sqlite")) as journal, journal:
        for _ in range(doublings):
            journal.execute(f"INSERT INTO messages SELECT NULL, {columns} FROM messages")
    return target


def test_piping_into_head_is_quiet(lossy, tmp_path):
    long = multiplied(lossy, tmp_path / "long", 4)
    with subprocess.Popen([GRIDLET, "log", long], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.slow
def test_the_log_takes_no_more_memory_when_it_is_longer(lossy, tmp_path):
    def peak(folder):
        tracemalloc.start()
        count = sum(1 for _ in read_messages(RunFolder(folder)))
        bytes_ = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return count, bytes_

    short, long = peak(multiplied(lossy, tmp_path / "short", 1)), peak(multiplied(lossy, tmp_path / "long", 5))
    assert long[0] == 16 * short[0] and long[1] < 1.5 * short[1]


@pytest.mark.slow
def test_a_replay_that_differs_shows_the_first_message_that_does(lossy, tmp_path):
    changed = shutil.copytree(lossy, tmp_path / "changed")
    scenario = changed / "scenario.yaml"
    text = scenario.read_text()
    scenario.write_text(text.replace("initial_kwh: 2", "initial_kwh: 3", 1))
    assert scenario.read_text() != text
    result = cli("replay", changed)
    assert result.returncode == 1
    assert "plan from home1 to coordinator" in result.stdout and "fields.demand_kw[" in result.stdout


@pytest.mark.slow
def test_baselines_equal_the_same_runs_made_by_hand(tmp_path):
    faults = ["drop probability=0.5", "grid_outage steps=1"]
    arguments = [word for fault in faults for word in ("--fault", fault)]
    result = cli("run", STREET, "--runtime", "inline", "--out", tmp_path / "run", "--baselines", *arguments)
    assert all(word in result.stdout for word in ("The faults took", "this run", "fault-free", "central", "alone"))
    found = json.loads((tmp_path / "run/summary.json").read_text())["baselines"]
    assert found["fault_free"]["digest"] == run(STREET, tmp_path / "calm")["digest"]
    assert (
        found["alone"]["digest"] == run(STREET, tmp_path / "alone", sets=["method=alone"], faults=faults[1:])["digest"]
    )
    assert found["central"]["method"] == "central"
