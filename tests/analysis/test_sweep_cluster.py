import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from support.charging import EXAMPLE, gone, install, odd_car_park, results, starts, until
from support.run import GRIDLET, cli

from gridlet import InputError
from gridlet.analysis.sweep import cluster as sweep_cluster

pytestmark = pytest.mark.slow

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def start(stack, command, folder, env):
    folder.mkdir()
    log = stack.enter_context((folder / "log").open("w"))
    process = subprocess.Popen(command, cwd=folder, env=env | {"TMPDIR": str(folder)}, stdout=log, stderr=log)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def start_scheduler(stack, folder, env):
    card = folder / "scheduler.json"
    process = start(stack, [*DASK, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", card], folder / "s", env)
    until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
    return process, json.loads(card.read_text())["address"]


def test_a_cluster_that_loses_a_worker_and_never_sees_the_files_gives_the_local_rows(tmp_path):
    env = install(tmp_path / "site")
    scenario = odd_car_park(tmp_path / "in", "wait")
    command = ["sweep", scenario, "--fault", "drop probability=0.4", "--vary", "limit_kw=6,12", "--seeds", "3", "--out"]
    with ExitStack() as stack:
        _, address = start_scheduler(stack, tmp_path, env)
        join = [*DASK, "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", "1"]
        workers = [start(stack, join, tmp_path / name, env) for name in "ab"]
        sweep = start(stack, [GRIDLET, *command, tmp_path / "far", "--scheduler", address], tmp_path / "user", env)

        until(lambda: {parent for _, _, parent, _ in starts(tmp_path)} == {worker.pid for worker in workers})
        shutil.move(tmp_path / "in", tmp_path / "hidden")
        workers[0].kill()
        (tmp_path / "go").touch()
        assert sweep.wait(120) == 0, (tmp_path / "user" / "log").read_text()
        assert until(lambda: all(gone(pid) for _, pid, _, _ in starts(tmp_path)), 30)
        assert workers[1].poll() is None

    shutil.move(tmp_path / "hidden", tmp_path / "in")
    assert cli(*command, tmp_path / "near", env=env).returncode == 0
    assert len({row["digest"] for row in results(tmp_path / "far") if row["status"] != "failed"}) == 6
    assert (tmp_path / "far" / "results.csv").read_bytes() == (tmp_path / "near" / "results.csv").read_bytes()


def test_a_sweep_says_that_it_waits_for_workers_and_ends_when_the_scheduler_dies(tmp_path):
    env, log = install(tmp_path / "site"), tmp_path / "user" / "log"
    with ExitStack() as stack:
        scheduler, address = start_scheduler(stack, tmp_path, env)
        command = [GRIDLET, "sweep", EXAMPLE / "car-park.yaml", "--out", tmp_path / "out", "--scheduler", address]
        sweep = start(stack, command, log.parent, env)
        until(lambda: "has no workers" in log.read_text())
        scheduler.kill()
        assert sweep.wait(120) == 1
    assert f"{address} was lost" in log.read_text() and "resumes the sweep" in log.read_text()
    assert "Traceback" not in log.read_text()


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(sweep_cluster, "_CONNECT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"--scheduler {address}: cannot be reached"):
            sweep_cluster.ClusterWorkers(address, print)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"install gridlet\[cluster\]"):
        sweep_cluster.ClusterWorkers("unused", print)
