"""A finished journal is one whole file, and a reader says so when it is given less."""

import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from support.live_run import STREET, live_run, until
from support.run import GRIDLET, cli, run

import gridlet
from gridlet.analysis.audit import audit
from gridlet.analysis.dashboard.log import log_page
from gridlet.analysis.log import read_events, read_messages
from gridlet.analysis.replay import replay
from gridlet.analysis.report.write import write_report
from gridlet.scenarios.errors import InputError
from gridlet.testbed.store import pulse
from gridlet.testbed.store.run_folder import RunFolder

WITHOUT_WAL = shutil.ignore_patterns("*-wal", "*-shm")
LONG_AGO = (1e9, 1e9)


def count(folder):
    return sum(1 for _ in read_messages(RunFolder(folder), fields=False))


def run_with_reader(folder, stack, *, in_transaction=False):
    """Returns the summary, and a connection that was opened after the first step and is still open."""
    readers = []

    def listen(kind, text):
        if kind == "step" and not readers:
            readers.append(stack.enter_context(RunFolder(folder).journal()))
            if in_transaction:
                readers[0].execute("BEGIN")
                readers[0].execute("SELECT count(*) FROM messages").fetchone()

    return run(STREET, folder, listener=listen), readers[0]


@pytest.mark.parametrize("in_transaction", [False, True])
def test_a_reader_that_stays_open_leaves_one_whole_file_and_can_read_on(tmp_path, in_transaction):
    with ExitStack() as stack:
        summary, reader = run_with_reader(tmp_path, stack, in_transaction=in_transaction)
        assert [path.name for path in tmp_path.glob("journal*")] == ["journal.sqlite"]
        reader.rollback()
        assert reader.execute("SELECT count(*) FROM messages").fetchone()[0] == summary["messages"]["sent"]
    assert count(tmp_path) == summary["messages"]["sent"]
    assert [path.name for path in tmp_path.glob("journal*")] == ["journal.sqlite"]
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as journal:
        assert journal.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        assert journal.execute("PRAGMA integrity_check").fetchone() == ("ok",)


def test_where_an_open_file_cannot_be_replaced_it_is_whole_all_the_same(tmp_path, monkeypatch):
    replace = Path.replace

    def as_on_windows(path, target):
        if target.name == "journal.sqlite":
            raise PermissionError
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with ExitStack() as stack:
        summary, _ = run_with_reader(tmp_path / "run", stack)
    assert summary["status"] == "ok" and not list((tmp_path / "run").glob("*.part"))
    assert (
        count(shutil.copytree(tmp_path / "run", tmp_path / "copy", ignore=WITHOUT_WAL)) == summary["messages"]["sent"]
    )


@pytest.mark.slow
def test_a_followed_run_can_be_copied_without_its_wal(tmp_path):
    out = tmp_path / "run"
    with live_run(out, "--runtime", "inline") as live:
        live.advance(2)
        command = [GRIDLET, "log", out, "--follow", "--format", "jsonl"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as follower:
            assert follower.stdout.readline()
            sent = live.finish()["messages"]["sent"]
            assert 1 + follower.communicate(timeout=60)[0].count(b"\n") == sent
    assert [path.name for path in out.glob("journal*")] == ["journal.sqlite"]
    assert count(out) == sent


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """`whole` has ended. `killed` is its folder as it stood after three steps, with every row still in the WAL."""
    home = tmp_path_factory.mktemp("runs")

    def listen(kind, text):
        if text.startswith("step 3:"):
            # By another process, because closing a file here would drop the hub's locks on it.
            subprocess.run(["cp", "-r", home / "whole", home / "killed"], check=True)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridlet.testbed.store.journal._BATCH_S", 0)
        run(STREET, home / "whole", listener=listen)
    for path in (home / "killed" / "control.json", home / "killed"):
        os.utime(path, LONG_AGO)
    return home


def torn(runs, target):
    """A copy of the killed run's journal at a checkpoint, without the WAL that the later rows went to."""
    shutil.copytree(runs / "killed", target)
    with closing(sqlite3.connect(target / "journal.sqlite")) as journal:
        journal.execute("PRAGMA wal_checkpoint")
    os.utime(target, LONG_AGO)
    return target


READERS = {
    "log": lambda folder: list(read_messages(RunFolder(folder))),
    "events": lambda folder: list(read_events(RunFolder(folder))),
    "audit": lambda folder: audit(RunFolder(folder)),
    "replay": lambda folder: replay(RunFolder(folder)),
    "report": write_report,
    "dashboard": lambda folder: log_page(RunFolder(folder), {}),
    "python": lambda folder: gridlet.open_run(folder).messages(),
}


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_refuses_a_finished_run_whose_journal_is_not_whole(runs, tmp_path, reader):
    folder = torn(runs, tmp_path / "copy")
    held, sent = count(folder), count(runs / "whole")
    shutil.copy(runs / "whole" / "summary.json", folder)
    with pytest.raises(InputError, match=rf"(?s)not whole.* {held:,} of {sent:,} messages.*journal\.sqlite-wal"):
        READERS[reader](folder)


@pytest.mark.parametrize("table", ["messages", "events"])
def test_the_python_api_warns_of_a_killed_runs_journal_although_reading_touches_its_folder(runs, tmp_path, table):
    folder = shutil.copytree(runs / "killed", tmp_path / "copy", ignore=shutil.ignore_patterns("*-shm"))
    os.utime(folder, LONG_AGO)
    with pytest.warns(UserWarning, match="cut short"):
        getattr(gridlet.open_run(folder), table)()


def test_an_interrupted_run_needs_its_last_event_and_one_that_had_no_room_does_not(runs, tmp_path):
    folder = torn(runs, tmp_path / "copy")
    summary = RunFolder(runs / "whole").summary() | {"status": "failed"}
    (folder / "summary.json").write_text(json.dumps(summary | {"error": "interrupted"}))
    with pytest.raises(InputError, match="not whole"):
        count(folder)
    (folder / "summary.json").write_text(json.dumps(summary | {"error": "run cannot be written: disk is full"}))
    assert count(folder) > 0
    assert "cut short" in RunFolder(folder).caveat()


@pytest.mark.slow
def test_log_audit_and_replay_say_that_a_killed_runs_journal_stops_early(runs, tmp_path):
    folder = torn(runs, tmp_path / "copy")
    for command in ("log", "audit", "replay"):
        result = cli(command, folder)
        assert result.returncode == 0
        assert f"its journal holds {count(folder):,} messages and 4 steps" in result.stderr
    assert "as far as the journal goes" in cli("audit", folder).stdout
    assert json.loads(cli("audit", folder, "--json").stdout)["whole"] is False
    whole = cli("audit", runs / "whole", "--json")
    assert (json.loads(whole.stdout)["whole"], whole.stderr) == (True, "")


def test_a_killed_run_without_its_wal_is_not_said_to_have_never_started(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(RunFolder, "going", False)
    with pytest.raises(InputError, match=r"journal\.sqlite-wal, which is missing"):
        count(shutil.copytree(runs / "killed", tmp_path / "copy", ignore=WITHOUT_WAL))


@contextmanager
def read_only(source, ignore):
    """A copy that cannot be written to. Root could, and so becomes another user meanwhile."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o755)
        folder = shutil.copytree(source, Path(scratch) / "run", ignore=shutil.ignore_patterns(*ignore))
        for path in (*folder.iterdir(), folder):
            path.chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)
        try:
            yield folder
        finally:
            os.seteuid(user)


@pytest.mark.parametrize("left_behind", [[], ["*-shm"]])
def test_a_killed_run_is_read_whole_from_a_read_only_disk(runs, tmp_path, left_behind):
    expected = count(torn(runs, tmp_path / "writable"))
    with read_only(runs / "killed", left_behind) as folder:
        assert count(folder) == expected > 0
        assert "may lack the last moments" in RunFolder(folder).caveat()
        assert (folder / "journal.sqlite-wal").stat().st_size


def test_a_control_file_from_the_future_means_a_live_run_only_while_its_date_moves(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(pulse, "_WATCH_S", 0.1)
    folder = torn(runs, tmp_path / "copy")

    def date(path):
        os.utime(path, (time.time() + 3600,) * 2)

    date(folder / "control.json")
    date(folder)
    assert not RunFolder(folder).live and not RunFolder(folder).going
    assert replay(RunFolder(folder)).same

    done = threading.Event()

    def hub_with_a_fast_clock():
        while not done.wait(0.01):
            date(folder / "control.json")

    threading.Thread(target=hub_with_a_fast_clock, daemon=True).start()
    try:
        assert until(lambda: RunFolder(folder).live)
    finally:
        done.set()
