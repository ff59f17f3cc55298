"""The launcher on users' machines: signals, limits, odd folders, and systems without fork or ipc://."""

import ast
import errno
import json
import os
import resource
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
from support.live_run import STREET, alive, events, live_run, odd, pids, until
from support.run import GRIDLET, cli, run, write_scenario

from gridlet.analysis.log import read_messages
from gridlet.analysis.replay import replay
from gridlet.testbed.runtime import RunError
from gridlet.testbed.store.run_folder import RunFolder
from gridlet.testbed.supervise.children import Children
from gridlet.testbed.supervise.local import LocalSupervisor
from gridlet.testbed.wire.frames import Ping, encode
from gridlet.testbed.wire.sockets import Listener


@pytest.fixture(scope="module")
def calm_digest(tmp_path_factory):
    return run(STREET, tmp_path_factory.mktemp("calm"))["digest"]


def many_homes(folder, count):
    battery = {"capacity_kwh": 4, "initial_kwh": 2, "charge_kw": 1, "discharge_kw": 1}
    homes = [{"name": f"h{n}", "load_kw": [1 + n % 3, 1, 2], "batteries": [battery]} for n in range(count)]
    document = {"version": 1, "scheme": "islanding", "step_minutes": 30, "steps": 1, "horizon": 3, "households": homes}
    return write_scenario(folder, document)


def limited(kind, soft, hard):
    return lambda: resource.setrlimit(kind, (soft, hard))


def test_each_controller_is_a_process_of_its_own_that_shows_its_name(tmp_path, calm_digest):
    with live_run(tmp_path) as live:
        found = pids(tmp_path)
        titles = {name: Path(f"/proc/{pid}/cmdline").read_text().strip("\0 ") for name, pid in found.items()}
        summary = live.finish()
    assert titles == {name: f"gridlet {name}" for name in ("coordinator", "home1", "home2", "home3")}
    assert len({*found.values(), live.process.pid}) == 5
    assert (summary["processes"], summary["digest"]) == (4, calm_digest)
    assert not any(map(alive, found.values()))


@pytest.mark.slow
def test_a_worker_holds_its_own_slice_one_blas_thread_and_no_heavy_library(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "64")
    run(STREET, tmp_path / "run", sets=[odd("home1", "Telling", folder=str(tmp_path))], runtime="processes")
    told = ast.literal_eval((tmp_path / "home1.txt").read_text())
    assert told["heavy"] == []
    assert told["threads"] <= 3  # its own, and ZeroMQ's two
    assert "home2" not in told["slice"] and len(json.loads(told["slice"])["batteries"]) == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_to_the_launcher_ends_every_child_and_leaves_a_journal_that_replays(number, tmp_path):
    out = tmp_path / "run"
    with live_run(out) as live:
        while live.advance(5)["step"] < 1:
            pass
        until(lambda: any(line["step"] == 0 for line in read_messages(RunFolder(out))))
        children = pids(out).values()
        sockets = Path(live.operator.address.removeprefix("ipc://")).parent
        live.process.send_signal(number)
        errors = live.process.communicate(timeout=60)[1]
        until(lambda: not any(map(alive, children)) and not sockets.exists(), seconds=10)
    assert live.process.returncode != 0
    assert "Traceback" not in errors
    assert len(list(read_messages(RunFolder(out)))) > 10
    if number != signal.SIGKILL:
        assert json.loads((out / "summary.json").read_text())["error"] == "interrupted"
        assert replay(RunFolder(out)).same


@pytest.mark.slow
def test_a_household_in_mid_turn_exits_when_the_hub_dies(tmp_path):
    with live_run(tmp_path, "--set", odd("home1", "Looping"), env=os.environ | {"GRIDLET_START": "spawn"}) as live:
        children = pids(tmp_path).values()
        live.operator.allow(None)
        until(lambda: live.operator.status()["waiting_for"])
        live.process.kill()
        assert until(lambda: not any(map(alive, children)), seconds=10)


@pytest.mark.slow
def test_two_runs_at_once_do_not_cross(tmp_path, calm_digest):
    with live_run(tmp_path / "a") as first, live_run(tmp_path / "b") as second:
        second.operator.inject("drop probability=1")
        first.operator.allow(None)
        assert second.finish()["messages"]["delivered"] == 0
        assert first.finish(resume=False)["digest"] == calm_digest


def test_a_run_never_overwrites_a_folder(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result = cli("run", STREET, "--out", tmp_path)
    assert result.returncode == 2 and "not empty" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.slow
def test_a_low_soft_limit_on_open_files_is_raised_and_a_low_hard_one_named(tmp_path):
    scenario = many_homes(tmp_path, 80)
    raised = cli(
        "run", scenario, "--json", "--out", tmp_path / "a", preexec_fn=limited(resource.RLIMIT_NOFILE, 64, 4096)
    )
    assert json.loads(raised.stdout)["processes"] == 81
    stuck = cli("run", scenario, "--out", tmp_path / "b", preexec_fn=limited(resource.RLIMIT_NOFILE, 64, 64))
    assert stuck.returncode == 1
    assert "hard limit is 64" in stuck.stderr and "ulimit" in stuck.stderr


def test_a_limit_on_processes_is_named(tmp_path):
    # The limit does not bind root, so the fork itself refuses here.
    def refusing_fork(order):
        raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")

    supervisor = LocalSupervisor(Children(refusing_fork), "ipc://unused", {}, tmp_path, heartbeat_s=5)
    supervisor.start("home50")
    with pytest.raises(RunError, match=r"home50 could not be started.*ulimit -u"):
        list(supervisor.losses(0))


@pytest.mark.slow
def test_a_full_disk_fails_the_run_and_what_was_journalled_stays_readable(tmp_path):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    arguments = ["islanding-street", "--runtime", "inline", "--out", tmp_path]
    result = cli("run", *arguments, preexec_fn=small_disk)
    assert result.returncode == 1
    assert "cannot be written" in result.stderr and "Traceback" not in result.stderr
    assert len(events(tmp_path, "join")) > 20


@pytest.mark.slow
def test_long_paths_do_not_break_the_sockets(tmp_path, calm_digest):
    deep = tmp_path / ("d" * 150)
    deep.mkdir()
    result = cli("run", STREET, "--json", "--out", deep / "run ?#%", env=os.environ | {"TMPDIR": str(deep)})
    assert json.loads(result.stdout)["digest"] == calm_digest
    assert events(deep / "run ?#%", "end")


@pytest.mark.slow
def test_spawn_and_loopback_tcp_give_the_same_digest_and_take_commands(tmp_path):
    fault = "crash nodes=home1 steps=1"
    with live_run(tmp_path / "a", env=os.environ | {"GRIDLET_START": "spawn", "GRIDLET_TRANSPORT": "tcp"}) as live:
        assert live.operator.address.startswith("tcp://127.0.0.1:")
        assert (tmp_path / "a" / "control.json").stat().st_mode & 0o077 == 0
        live.operator.inject(fault)
        summary = live.finish()
    assert summary["processes"] == 5
    assert summary["digest"] == run(STREET, tmp_path / "b", faults=[fault])["digest"]


def test_a_pyzmq_without_ipc_runs_on_loopback(tmp_path, monkeypatch, calm_digest):
    monkeypatch.setattr("zmq.has", lambda capability: capability != "ipc")
    assert run(STREET, tmp_path, runtime="processes")["digest"] == calm_digest


@pytest.mark.slow
def test_a_file_system_without_shared_memory_gets_another_journal_mode(tmp_path, monkeypatch, calm_digest):
    connect = sqlite3.connect

    # SQLite's own file layer for network file systems, which cannot do WAL.
    def without_wal(path, **options):
        return connect(f"file:{path}?vfs=unix-dotfile", uri=True, **options)

    with monkeypatch.context() as patch:
        patch.setattr("sqlite3.connect", without_wal)
        summary = run(STREET, tmp_path, runtime="processes")
    assert summary["digest"] == calm_digest
    assert len(list(read_messages(RunFolder(tmp_path)))) == summary["messages"]["sent"]


def test_help_imports_no_solver():
    result = subprocess.run(
        [GRIDLET, "--help"],
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert imported.isdisjoint({"numpy", "scipy", "pandas", "cvxpy", "numba", "osqp", "daqp", "highspy", "zmq"})


@pytest.mark.slow
def test_a_turn_so_long_that_pings_fill_the_queue_loses_neither_the_controller_nor_its_next_turn(
    tmp_path, monkeypatch, calm_digest
):
    send, filled, refused = Listener.send, set(), []

    def flooding(listener, peer, raw):
        """Each ping is repeated, as hours of them would be. The turn after that finds the queue still full."""
        if raw == encode(Ping()):
            outcomes = [send(listener, peer, raw) for _ in range(5000)]
            filled.update([peer] if outcomes[-1] == "full" else [])
            return outcomes[-1]
        if peer in filled:
            filled.remove(peer)
            refused.append(raw)
            return "full"
        return send(listener, peer, raw)

    monkeypatch.setattr(Listener, "send", flooding)
    sets = [odd("home1", "Slow", seconds=2), "network.heartbeat_s=0.2"]
    summary = run(STREET, tmp_path, sets=sets, runtime="processes")
    assert refused
    assert (summary["lost"], summary["digest"]) == ([], calm_digest)


def test_keys_are_checked_without_an_event_loop_which_on_windows_could_not_watch_a_socket(
    tmp_path, monkeypatch, calm_digest
):
    monkeypatch.setenv("GRIDLET_TRANSPORT", "tcp")
    monkeypatch.delattr("asyncio.new_event_loop")
    monkeypatch.delattr("asyncio.events.new_event_loop")
    assert run(STREET, tmp_path, runtime="processes")["digest"] == calm_digest


NOISY = """
import atexit, ctypes, os, subprocess, sys
from gridlet.agents.islanding.household import Household

print("at import")
atexit.register(print, "at exit")

class Noisy(Household):
    def __init__(self, setup):
        super().__init__(setup)
        os.write(1, b"on the descriptor\\n")
        ctypes.CDLL(None).printf(b"from C\\n")
        print("past the redirection", file=sys.__stdout__)
        subprocess.run(["echo", "from a child"])
"""


@pytest.mark.slow
def test_nothing_that_an_inline_controller_prints_spoils_the_json(tmp_path, calm_digest):
    (tmp_path / "noisy.py").write_text(NOISY)
    own = f"controllers=[{{nodes: home1, use: '{tmp_path / 'noisy.py'}:Noisy'}}]"
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    result = cli("run", STREET, "--runtime", "inline", "--json", "--set", own, cwd=tmp_path, env=buffered)
    assert json.loads(result.stdout)["digest"] == calm_digest
    for text in ("at import", "at exit", "on the descriptor", "from C", "past the redirection", "from a child"):
        assert text in result.stderr


def test_an_array_without_dimensions_is_a_set_point(tmp_path):
    plain = run(STREET, tmp_path / "plain")
    assert run(STREET, tmp_path / "scalar", sets=[odd("home1", "Scalar")])["status"] == plain["status"] == "ok"
    assert (tmp_path / "scalar" / "timeseries.csv").read_text() == (tmp_path / "plain" / "timeseries.csv").read_text()


COLD_CACHE = """
from gridlet.models.solvers import jit_cache
jit_cache._cache_folders = lambda source: []
from gridlet.cli.main import main
main()
"""


@pytest.mark.slow
def test_with_numba_switched_off_and_nothing_cached_the_kernel_runs_as_python(tmp_path):
    command = [sys.executable, "-c", COLD_CACHE, "run", STREET, "--runtime", "inline", "--json"]
    result = subprocess.run(command, cwd=tmp_path, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert result.returncode == 0, result.stderr
    found, compiled = json.loads(result.stdout), run(STREET, tmp_path / "compiled")
    assert (found["status"], found["rounds"]) == ("ok", compiled["rounds"])
    assert found["objective"] == pytest.approx(compiled["objective"])


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "{folder} cannot be written"),
        (PermissionError(errno.EACCES, "Permission denied", "{folder}/rounds.csv"), "{folder} cannot be written"),
        (
            FileNotFoundError(errno.ENOENT, "No such file", "weather.csv"),
            "FileNotFoundError: [Errno 2] No such file: 'w",
        ),
        (OSError(errno.ENOSPC, "No space left on device", "/scratch/a"), "OSError: [Errno 28] No space left"),
        (
            OSError(errno.EMFILE, "Too many", "{folder}/a"),
            "OSError: [Errno 24] Too many: '{folder}/a'; raise the limit",
        ),
        (ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused"), "ConnectionRefusedError"),
        (sqlite3.OperationalError("no such table: prices"), "OperationalError: no such table"),
    ],
)
def test_only_an_error_of_the_folder_is_blamed_on_the_folder(error, words, tmp_path):
    if getattr(error, "filename", None):
        error.filename = error.filename.format(folder=tmp_path)

    def failing(kind, text):
        if kind == "step":
            raise error

    summary = run(STREET, tmp_path, listener=failing)
    assert summary["status"] == "failed"
    assert summary["error"].startswith(words.format(folder=tmp_path))
