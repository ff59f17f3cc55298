"""One Ctrl-C ends a run, whichever solver is at work."""

import ctypes
import json
import random
import signal
import sqlite3
import subprocess
from itertools import count

import numpy as np
import osqp
import pyscipopt.scip
import pytest
from support.live_run import STREET, until
from support.run import GRIDLET, run, write_scenario

from gridlet.agents.islanding.battery_qp import BatteryQP
from gridlet.analysis.log import read_messages
from gridlet.models.devices import Battery
from gridlet.models.solvers.dense_qp import DenseQp
from gridlet.testbed.store import journal_file
from gridlet.testbed.store.run_folder import RunFolder

BATTERY = {"capacity_kwh": 6, "initial_kwh": 1, "charge_kw": 1, "discharge_kw": 1}
ENGINE = {"min_kw": 0.5, "max_kw": 1, "running_cost_per_hour": 0.3, "cost_per_kwh": 0.7, "quadratic_cost": 0.005}


def wave(seed, low, high):
    return np.random.default_rng(seed).uniform(low, high, 1100).round(2).tolist()


def street(method):
    batteries = [BATTERY, BATTERY | {"charge_efficiency": 0.9}]
    homes = [{"name": f"home{n}", "load_kw": wave(n, -1, 2), "batteries": batteries} for n in range(2)]
    shape = {"step_minutes": 30, "steps": 1000, "horizon": 96, "disconnect_step": 900}
    return {"scheme": "islanding", **shape, "households": homes} | ({"method": method} if method else {})


def pair(method):
    devices = {"generators": [ENGINE], "connection": {"limit_kw": 1}, "batteries": [BATTERY | {"quadratic_cost": 0.05}]}
    return {
        "scheme": "interconnected",
        **({"method": method} if method else {}),
        "step_minutes": 30,
        "steps": 1000,
        "horizon": 8,
        "microgrids": [{"name": f"mg{n}", "load_kw": wave(n, 0.1, 0.7), **devices} for n in (1, 2)],
        "lines": [{"name": "line", "between": ["mg1", "mg2"], "susceptance": 20, "limit_kw": 1}],
    }


def dispatch():
    engine = {key: value for key, value in ENGINE.items() if key != "quadratic_cost"}
    site = {"name": "mg", "load_kw": wave(1, 0.1, 0.9), "generators": [engine], "batteries": [BATTERY]}
    return {
        "scheme": "dispatch",
        "step_minutes": 30,
        "steps": 1000,
        "horizon": 48,
        "grid": {"import_price": wave(2, 0.5, 2), "export_price": 0.1},
        "microgrids": [site | {"connection": {"limit_kw": 1}}],
    }


SOLVERS = {
    "OSQP": street(None),
    "Clarabel": street("central"),
    "DAQP": pair(None),
    "SCIP": pair("central"),
    "HiGHS": dispatch(),
}


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["inline", "processes"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_one_ctrl_c_ends_the_run_as_interrupted(solver, runtime, tmp_path):
    out = tmp_path / "run"
    command = [GRIDLET, "run", write_scenario(tmp_path, SOLVERS[solver]), "--runtime", runtime, "--out", out]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            series = out / "timeseries.csv"
            until(lambda: process.poll() is not None or (series.exists() and series.stat().st_size))
            # The signal is to fall in the next step's solves, rather than in the writing of this one.
            with pytest.raises(subprocess.TimeoutExpired):
                print(process.communicate(timeout=0.15))
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors, errors
    assert json.loads((out / "summary.json").read_text())["error"] == "interrupted"
    assert RunFolder(out).ended()


def household_solves():
    problem = BatteryQP([Battery(**BATTERY), Battery(**BATTERY, charge_efficiency=0.9)], 0.5)
    return lambda rng: problem.nearest(rng.uniform(-2, 2, 24), [1.0, 1.0], None)


def fallback_solves():
    problem = DenseQp(np.eye(60), np.random.default_rng(1).normal(size=(80, 60)))
    problem.bound(-np.ones(140), np.ones(140))
    return lambda rng: problem._by_osqp(rng.normal(size=60) * 10)


@pytest.mark.slow
@pytest.mark.parametrize("solves", [household_solves, fallback_solves])
def test_osqp_keeps_no_ctrl_c_for_itself_at_whatever_moment_it_comes(solves):
    solve, rng, caught = solves(), np.random.default_rng(0), []
    before = signal.signal(signal.SIGINT, lambda *_: caught.append(1))
    try:
        for sent in range(1, 41):
            delay_s = random.Random(sent).uniform(0, 0.02)
            with subprocess.Popen(["sh", "-c", f"sleep {delay_s:.4f}; kill -INT $PPID"]) as sender:
                while sender.poll() is None:
                    assert solve(rng) is not None
            until(lambda sent=sent: len(caught) == sent, seconds=5)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_ctrl_c_after_the_last_iteration_of_osqp_is_raised_too(monkeypatch):
    real = osqp.OSQP.solve

    def late(solver, **options):
        result = real(solver, **options)
        library = ctypes.CDLL(solver.ext.__file__)
        library.osqp_start_interrupt_listener()
        signal.raise_signal(signal.SIGINT)
        library.osqp_end_interrupt_listener()
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", late)
    with pytest.raises(KeyboardInterrupt):
        household_solves()(np.random.default_rng(0))


@pytest.mark.slow
def test_scip_is_told_to_leave_ctrl_c_alone(tmp_path, monkeypatch):
    catches = []

    class Watched(pyscipopt.scip.Model):
        def optimize(self):
            catches.append(self.getParam("misc/catchctrlc"))
            super().optimize()

    monkeypatch.setattr(pyscipopt.scip, "Model", Watched)
    run(pair("central") | {"steps": 1}, tmp_path)
    assert catches and not any(catches)


def test_a_ctrl_c_during_a_commit_neither_repeats_nor_loses_rows(tmp_path, monkeypatch):
    commits = count()

    class Interrupted(sqlite3.Connection):
        def __exit__(self, *error):
            super().__exit__(*error)
            if self.execute("SELECT count(*) FROM messages").fetchone()[0] and next(commits) == 0:
                raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(journal_file, "create", lambda path: sqlite3.connect(path, factory=Interrupted))
        run(STREET, tmp_path / "cut")
    run(STREET, tmp_path / "whole")
    cut, whole = (list(read_messages(RunFolder(tmp_path / name), fields=False)) for name in ("cut", "whole"))
    assert cut == whole[: len(cut)]
    assert len(cut) == RunFolder(tmp_path / "cut").summary()["messages"]["sent"] > 0
