"""The run folder: its files' names, how a run claims one, and how others open it."""

import json
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

from ...base.text import counted
from ...scenarios.errors import InputError, Problem
from . import journal_file
from .failures import UNWRITABLE
from .pulse import STALE_S, is_beating

SCENARIO, JOURNAL, SUMMARY = "scenario.yaml", "journal.sqlite", "summary.json"
TIMESERIES, ROUNDS, REPORT = "timeseries.csv", "rounds.csv", "report.html"
CONTROL, STDERR, BASELINES = "control.json", "stderr", "baselines"
SUMMARY_VERSION = JOURNAL_VERSION = 1
_WAL = f"{JOURNAL}-wal"
_COPY_THE_WAL = f"copy the run's folder again, with {_WAL}"


def _wrong(path: Path, message: str, fix: str) -> InputError:
    return InputError([Problem(str(path), message, fix=fix)])


def claim(path: Path) -> None:
    """Makes `path` this run's. Of two runs that ask at once, one gets it."""
    taken = _wrong(path, "is not empty, and a run never overwrites one", "choose another --out, or remove it")
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise taken
        (path / JOURNAL).touch(exist_ok=False)
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise _wrong(path, f"cannot be written: {error.strerror}", "choose another --out") from None


def fresh_folder(parent: Path, name: str) -> Path:
    """Makes `parent/name-1`, or the next number that is free."""
    number = 1
    while True:
        path = parent / f"{name}-{number}"
        try:
            parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _wrong(parent, f"cannot be written: {error.strerror}", "choose a folder with --out") from None
        try:
            path.mkdir()
        except FileExistsError:
            number += 1
        except OSError as error:
            raise _wrong(parent, f"cannot be written: {error.strerror}", "choose a folder with --out") from None
        else:
            return path


def plain(value: Any) -> Any:
    """What strict JSON can hold: arrays become lists, and numbers that are not finite null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, float):
        return value if isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def json_text(value: object) -> str:
    return json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n"


def write_json(path: Path, value: object, mode: int = 0o666) -> None:
    """Readers see the whole file or none."""
    draft = path.with_suffix(".part")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "w", encoding="utf-8") as file:
        file.write(json_text(value))
    draft.replace(path)


class _Extent(NamedTuple):
    """How far a run came, by its journal or by its summary."""

    messages: int
    steps: int
    ended: bool


class RunFolder:
    """A run that is going on, has ended or was cut short. Nothing here runs its code or writes to it."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        if not (self.path / JOURNAL).is_file():
            runs = sorted(self.path.glob(f"*/{JOURNAL}"), key=os.path.getmtime)
            fix = f"did you mean {runs[-1].parent}?" if runs else "give the folder that gridlet run wrote"
            raise _wrong(self.path, f"is no run folder: it has no {JOURNAL}", fix)

    @property
    def live(self) -> bool:
        """Whether a hub is at work on this folder."""
        return is_beating(self.path / CONTROL)

    @property
    def going(self) -> bool:
        """Whether the journal may still grow: the run is live, or only just starting or ending."""
        if (self.path / SUMMARY).exists():
            return False
        if self.live:
            return True
        # A killed hub leaves its control file. The folder's date may then be that of a reader's SQLite index.
        return not (self.path / CONTROL).exists() and abs(time.time() - self.path.stat().st_mtime) < STALE_S

    def summary(self) -> dict[str, Any] | None:
        """None while the run goes on, or if it was killed."""
        path = self.path / SUMMARY
        try:
            summary: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
            newer = summary["version"] > SUMMARY_VERSION
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise _wrong(path, f"cannot be read as a summary: {error}", "restore it, or run again") from None
        if newer:
            raise _wrong(path, f"has format version {summary['version']}", "upgrade Gridlet")
        return summary

    @contextmanager
    def journal(self) -> Iterator[sqlite3.Connection]:
        """Raises `InputError` for a journal that holds less than the run's summary says was written to it."""
        path = self.path / JOURNAL
        # The summary is written last, so it has to be read first.
        promised = self._promised()
        try:
            with closing(self._connect(path)) as database:
                if promised is not None:
                    _check_whole(path, _extent(database), promised)
                yield database
        except sqlite3.DatabaseError as error:
            raise _wrong(path, f"cannot be read as a journal: {error}", "restore it, or run again") from None

    def ended(self) -> bool:
        """Whether the journal reaches the end of the run."""
        with self.journal() as journal:
            return _extent(journal).ended

    def caveat(self) -> str:
        """A sentence for readers of a journal that stops before its run did, or nothing."""
        going, has_wal = self.going, journal_file.has_wal(self.path / JOURNAL)
        if going and has_wal:
            return ""
        with self.journal() as journal:
            messages, steps, ended = _extent(journal)
        if ended:
            return ""
        cause = "The run has not ended" if going else "The run was cut short"
        held = f"{cause}: its journal holds {counted(messages, 'message')} and {counted(steps, 'step')}"
        if has_wal:
            return f"{held}, and may lack the last moments."
        return f"{held}. If this folder is a copy, more may be in the original's {_WAL}."

    def _promised(self) -> _Extent | None:
        """What the summary says was journalled. None if the run goes on, was killed, or could not write it all."""
        try:
            summary = self.summary()
            if summary is None or f" {UNWRITABLE}: " in summary.get("error", "").partition("\n")[0]:
                return None
            return _Extent(int(summary["messages"]["sent"]), int(summary["steps"]), summary["status"] != "failed")
        except (ValueError, LookupError, TypeError, AttributeError):
            # A damaged summary does not keep anyone from the journal.
            return None

    def _connect(self, path: Path) -> sqlite3.Connection:
        for _ in range(50):
            database = journal_file.open_to_read(path)
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if 0 < version <= JOURNAL_VERSION:
                return database
            database.close()
            if version:
                raise _wrong(path, f"has format version {version}", "upgrade Gridlet")
            if not self.going:
                break
            time.sleep(0.1)
        if path.stat().st_size and not journal_file.has_wal(path):
            raise _wrong(path, f"is empty: what the run wrote is in {_WAL}, which is missing", _COPY_THE_WAL)
        raise _wrong(path, "is empty: the run never started", "run it again")


def _extent(journal: sqlite3.Connection) -> _Extent:
    messages, steps, last_event = journal.execute(
        "SELECT (SELECT max(id) FROM messages), (SELECT max(step) + 1 FROM steps),"
        " (SELECT kind FROM events ORDER BY id DESC LIMIT 1)"
    ).fetchone()
    return _Extent(messages or 0, steps or 0, last_event == "end")


def _check_whole(path: Path, held: _Extent, promised: _Extent) -> None:
    # An interrupt can fall between a row and its count, so a run that failed only has to have its last event.
    short = promised.ended and (held.messages < promised.messages or held.steps < promised.steps)
    if short or not held.ended:
        message = (
            f"is not whole: it stops before the run's end, with {held.messages:,} of {promised.messages:,} messages"
            f" and {held.steps:,} of {promised.steps:,} steps"
        )
        raise _wrong(path, message, f"{_COPY_THE_WAL}; to read this part alone, move {SUMMARY} away")
