"""The run folder: its files' names, how a run claims one, and how others open it."""

import json
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from math import isfinite
from pathlib import Path
from typing import Any

from ...scenarios.errors import InputError, Problem

SCENARIO, JOURNAL, SUMMARY = "scenario.yaml", "journal.sqlite", "summary.json"
TIMESERIES, ROUNDS, REPORT = "timeseries.csv", "rounds.csv", "report.html"
CONTROL, STDERR, BASELINES = "control.json", "stderr", "baselines"
SUMMARY_VERSION = JOURNAL_VERSION = 1
_STALE_S = 15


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


def write_json(path: Path, value: object, mode: int = 0o666) -> None:
    """Readers see the whole file or none."""
    draft = path.with_suffix(".part")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "w", encoding="utf-8") as file:
        file.write(json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n")
    draft.replace(path)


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
        """A hub touches its control file every second, which shows across containers too."""
        try:
            return time.time() - (self.path / CONTROL).stat().st_mtime < _STALE_S
        except OSError:
            return False

    @property
    def going(self) -> bool:
        """Whether the journal may still grow: the run is live, or only just starting or ending."""
        if (self.path / SUMMARY).exists():
            return False
        return self.live or time.time() - self.path.stat().st_mtime < _STALE_S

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
        path = self.path / JOURNAL
        try:
            with closing(self._connect(path)) as database:
                yield database
        except sqlite3.DatabaseError as error:
            raise _wrong(path, f"cannot be read as a journal: {error}", "restore it, or run again") from None

    def _connect(self, path: Path) -> sqlite3.Connection:
        uri = path.resolve().as_uri()
        for _ in range(50):
            database = sqlite3.connect(f"{uri}?mode=ro", uri=True, timeout=30)
            try:
                version = database.execute("PRAGMA user_version").fetchone()[0]
            except sqlite3.OperationalError:
                # On a read-only disk SQLite cannot make the index that a file in WAL mode needs.
                database.close()
                database = sqlite3.connect(f"{uri}?immutable=1", uri=True)
                version = database.execute("PRAGMA user_version").fetchone()[0]
            if 0 < version <= JOURNAL_VERSION:
                return database
            database.close()
            if version:
                raise _wrong(path, f"has format version {version}", "upgrade Gridlet")
            time.sleep(0.1)
        raise _wrong(path, "is empty: the run never started", "run it again")
