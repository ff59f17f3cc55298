import json
import os
import shlex
import signal
import subprocess

import pytest
from support.charging import EXAMPLE, gone, install, odd_car_park, results, starts, until
from support.run import GRIDLET, cli


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    return install(tmp_path_factory.mktemp("site"))


@pytest.mark.slow
def test_every_mix_and_seed_is_a_row_that_its_own_command_repeats(tmp_path, env):
    out = tmp_path / "out"
    vary = ["--vary", "limit_kw=12,3", "--vary", "faults.0.probability=0,0.6", "--fault", "drop probability=0"]
    done = cli("sweep", EXAMPLE / "car-park.yaml", "--out", out, *vary, "--seeds", 2, env=env)
    assert done.returncode == 0, done.stderr
    rows = results(out)
    order = [(limit, loss, seed) for limit in ("12", "3") for loss in ("0", "0.6") for seed in "01"]
    assert [(row["limit_kw"], row["faults.0.probability"], row["seed"]) for row in rows] == order
    # The wishes add up to 11, 20, 20 and 10 kW.
    assert [float(rows[at]["charged_kwh"]) for at in (0, 4)] == pytest.approx([11 + 12 + 12 + 10, 4 * 3])
    assert [row["messages.dropped"] != "0" for row in rows] == [False, False, True, True] * 2
    assert rows[2]["digest"] != rows[3]["digest"]
    assert "charged_kwh against limit_kw" in (out / "results.html").read_text(encoding="utf-8")
    assert not list(out.rglob("report.html"))
    again = cli(*shlex.split(rows[3]["repeat"])[1:], "--json", cwd=out, env=env)
    assert json.loads(again.stdout)["digest"] == rows[3]["digest"].removeprefix("'")


@pytest.mark.slow
def test_a_run_that_raises_or_kills_its_process_is_a_row_with_the_reason(tmp_path, env):
    scenario, out = odd_car_park(tmp_path / "in"), tmp_path / "out"
    done = cli(
        "sweep", scenario, "--out", out, "--vary", "controllers.0.options.act=raise,die,none", "--jobs", 1, env=env
    )
    assert done.returncode == 0, done.stderr
    raised, died, fine = results(out)
    assert [row["status"] for row in (raised, died, fine)] == ["failed", "failed", "ok"]
    assert "ZeroDivisionError: no luck" in raised["error"] and 'File "controllers/odd.py"' in raised["error"]
    assert "SIGKILL" in died["error"] and not fine["error"]
    assert "2 failed" in done.stdout and "no luck" in done.stderr and "chatter" not in done.stdout


@pytest.mark.slow
def test_a_killed_worker_costs_no_row_and_ctrl_c_leaves_a_sweep_that_resumes(tmp_path, env):
    scenario, out = odd_car_park(tmp_path / "in", "wait", at_seed=1), tmp_path / "out"
    (scratch := tmp_path / "t").mkdir()
    env = env | {"OPENBLAS_NUM_THREADS": "8", "TMPDIR": str(scratch)}
    command = ["sweep", str(scenario), "--out", str(out), "--jobs", "1", "--seeds"]
    with subprocess.Popen([GRIDLET, *command, "3"], env=env, stderr=subprocess.PIPE, text=True) as sweep:
        try:
            until(lambda: len(starts(tmp_path)) == 2)
            rival = cli(*command, 3, env=env)
            os.kill(starts(tmp_path)[1][1], signal.SIGKILL)
            until(lambda: len(starts(tmp_path)) == 3)
            sweep.send_signal(signal.SIGINT)
            told = sweep.communicate(timeout=60)[1]
        finally:
            sweep.kill()
    assert rival.returncode == 2 and "in use by another sweep" in rival.stderr
    assert sweep.returncode == 130 and "Stopped with 1 of 3 runs done" in told and "Traceback" not in told
    assert all(gone(pid) and threads == 1 for _, pid, _, threads in starts(tmp_path))
    assert not list(scratch.glob("gridlet-sweep-*"))
    assert [row["seed"] for row in results(out)] == ["0"]

    (tmp_path / "go").touch()
    resumed = cli(*command, 4, env=env)
    assert "Resuming: 1 of 4 runs done" in resumed.stderr
    assert [seed for seed, *_ in starts(tmp_path)] == [0, 1, 1, 1, 2, 3]
    assert [(row["seed"], row["status"]) for row in results(out)] == [(seed, "ok") for seed in "0123"]


@pytest.mark.slow
def test_workers_end_when_the_sweep_is_killed(tmp_path, env):
    command = [GRIDLET, "sweep", odd_car_park(tmp_path / "in", "wait"), "--out", tmp_path / "out"]
    with subprocess.Popen(command, env=env | {"TMPDIR": str(tmp_path)}) as sweep:
        try:
            ((_, worker, _, _),) = until(lambda: starts(tmp_path))
        finally:
            sweep.kill()
    assert until(lambda: gone(worker), 30)
