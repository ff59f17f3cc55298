"""A sweep's folder: which runs it is of, and the summaries of those that are done."""

import json
import shutil
import sqlite3
from pathlib import Path
from typing import Any

from ...scenarios.errors import InputError, Problem
from .plan import SweepPlan
from .pool import Key

STORE, SCENARIOS, RESULTS, PAGE = "sweep.sqlite", "scenarios", "results.csv", "results.html"
_VERSION = 1
_ANOTHER = "choose another --out"


class Store:
    """A sweep's database. It locks the folder until it is closed, and commits each summary as it is added."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if any(folder.iterdir()) and not (folder / STORE).exists():
                raise self._wrong("is neither empty nor a sweep's folder, and a sweep never overwrites one", _ANOTHER)
            self._database = sqlite3.connect(folder / STORE, timeout=0)
        except (OSError, sqlite3.Error) as error:
            raise self._wrong(f"cannot be written: {error}", _ANOTHER) from None
        try:
            self._claim()
        except BaseException:
            self.close()
            raise

    def _claim(self) -> None:
        try:
            self._database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise self._wrong(f"has format version {version}", "upgrade Gridlet")
            if version:
                return
            self._database.executescript(f"""
                CREATE TABLE IF NOT EXISTS mixes (label TEXT PRIMARY KEY, mark TEXT, seeds INTEGER);
                CREATE TABLE IF NOT EXISTS runs (mark TEXT, seed INTEGER, summary TEXT, PRIMARY KEY (mark, seed));
                PRAGMA user_version = {_VERSION};
            """)
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise self._wrong("is in use by another sweep", f"wait for it, or {_ANOTHER}") from None
            raise self._wrong(f"its {STORE} cannot be used: {error}", _ANOTHER) from None

    def _wrong(self, message: str, fix: str) -> InputError:
        return InputError([Problem(str(self._folder), message, fix=fix)])

    def adopt(self, plan: SweepPlan, staging: Path) -> None:
        """A sweep may gain values and seeds. All that the folder holds must still be part of it, unchanged."""
        points = {point.label: point for point in plan.points}
        for label, fingerprint, seeds in self._database.execute("SELECT label, mark, seeds FROM mixes").fetchall():
            point = points.get(label)
            if point is None or len(point.seeds) < seeds:
                what = f"{seeds} seeds" if point else label or "nothing varied"
                message = f"holds a sweep with {what}, which this command leaves out"
                raise self._wrong(message, f"repeat that sweep's --vary and --seeds, or {_ANOTHER}")
            if fingerprint and point.fingerprint != fingerprint:
                message = "holds results of another scenario: its keys, its data, a controller or Gridlet has changed"
                raise self._wrong(
                    message, f"{_ANOTHER}; what ran before is in {self._folder / SCENARIOS / fingerprint}"
                )
        shutil.copytree(staging, self._folder / SCENARIOS, dirs_exist_ok=True)
        with self._database:
            rows = [(label, point.fingerprint, len(point.seeds)) for label, point in points.items()]
            self._database.executemany("INSERT OR REPLACE INTO mixes VALUES (?, ?, ?)", rows)

    def summaries(self) -> dict[Key, dict[str, Any]]:
        rows = self._database.execute("SELECT mark, seed, summary FROM runs")
        return {(fingerprint, seed): json.loads(summary) for fingerprint, seed, summary in rows}

    def add(self, key: Key, summary: dict[str, Any]) -> None:
        with self._database:
            self._database.execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?)", (*key, json.dumps(summary)))

    def close(self) -> None:
        self._database.close()
