"""Writes `journal.sqlite`, and hashes what it writes into the run's digest."""

import sqlite3
import time
from collections import Counter
from collections.abc import Collection
from hashlib import sha256
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgpack

from ...protocol.version import __version__
from ..controller.assignment import Assignment
from . import journal_file
from .run_folder import JOURNAL_VERSION

_SCHEMA = f"""
PRAGMA user_version = {JOURNAL_VERSION};
CREATE TABLE controllers (name TEXT, role TEXT, code TEXT);
CREATE TABLE quantities (kind TEXT, field TEXT, description TEXT);
CREATE TABLE payloads (id INTEGER PRIMARY KEY, body BLOB);
CREATE TABLE messages (
    id INTEGER PRIMARY KEY, time_ms REAL, step INTEGER, round INTEGER, sender TEXT, receiver TEXT, kind TEXT,
    fate TEXT, reason TEXT, delay_ms REAL, bytes INTEGER, payload INTEGER REFERENCES payloads
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, after_message INTEGER, time_ms REAL, step INTEGER, round INTEGER, kind TEXT, node TEXT,
    detail TEXT, fault INTEGER, tick INTEGER
);
CREATE TABLE steps (step INTEGER PRIMARY KEY, rounds INTEGER, degraded INTEGER, account TEXT, digest TEXT);
CREATE TABLE release AS SELECT '{__version__}' AS version;
"""
_BATCH_ROWS = 500
_BATCH_S = 0.25
_fate = itemgetter(6)


class Journal:
    """Buffers a run's messages, events and steps, and writes them to SQLite in batches."""

    def __init__(self, path: Path) -> None:
        self.messages: list[tuple[Any, ...]] = []
        """Rows of `messages` without their id, to append to."""
        self.fates: Counter[str] = Counter()
        self._bodies: list[bytes] = []
        self._events: list[tuple[Any, ...]] = []
        self._steps: list[tuple[Any, ...]] = []
        self._stored_messages = self._stored_bodies = self._hashed_messages = 0
        self._hashes = (sha256(), sha256(), sha256())
        self._flushed_at = time.monotonic()
        self._path = path
        self._database = journal_file.create(path)
        self._database.executescript(f"BEGIN; {_SCHEMA} COMMIT;")

    def introduce(self, cast: Collection[Assignment]) -> None:
        """Stores the controllers and the meaning of their messages, so that a reader needs no scheme's code."""
        kinds = {kind: message for assignment in cast for kind, message in assignment.kinds.items()}
        quantities = [
            (kind, name, field.description or "")
            for kind, message in kinds.items()
            for name, field in message.model_fields.items()
        ]
        with self._database as database:
            database.executemany(
                "INSERT INTO controllers VALUES (?,?,?)", [(a.name, a.role, a.controller) for a in cast]
            )
            database.executemany("INSERT INTO quantities VALUES (?,?,?)", quantities)

    def payload(self, body: bytes) -> int:
        """Stores a message's bytes once, however many receive it."""
        self._bodies.append(body)
        self._hashes[0].update(body)
        return self._stored_bodies + len(self._bodies)

    def set_points(self, name: str, packed: bytes) -> None:
        self._hashes[1].update(name.encode() + packed)

    def event(
        self, at: tuple[float, int, int], kind: str, node: str, detail: str, fault: int | None, tick: int | None
    ) -> None:
        """`at` is time, step and round. Only what came from outside the scenario has a `tick`."""
        self._events.append((self._stored_messages + len(self.messages), *at, kind, node, detail, fault, tick))

    def step(self, step: int, rounds: int, degraded: bool, account: str) -> None:
        self._steps.append((step, rounds, degraded, account, self.digest()))

    def digest(self) -> str:
        """Returns the hash of all messages, their fates and all set points so far."""
        self._hash_messages()
        return sha256(b"".join(part.digest() for part in self._hashes)).hexdigest()

    def _hash_messages(self) -> None:
        rows = self.messages[self._hashed_messages :]
        # Without the list's own header, the hash does not depend on where the batches end.
        header = len(msgpack.Packer().pack_array_header(len(rows)))
        self._hashes[2].update(memoryview(msgpack.packb(rows))[header:])
        self.fates.update(map(_fate, rows))
        self._hashed_messages = len(self.messages)

    def flush_if_due(self) -> None:
        if len(self.messages) >= _BATCH_ROWS or time.monotonic() - self._flushed_at >= _BATCH_S:
            self.flush()

    def flush(self) -> None:
        self._flushed_at = time.monotonic()
        if not (self.messages or self._bodies or self._events or self._steps):
            return
        self._hash_messages()
        bodies, messages = self._stored_bodies + len(self._bodies), self._stored_messages + len(self.messages)
        stored = False
        try:
            with self._database as database:
                self._insert(database)
                stored = True
        except sqlite3.Error:
            stored = False
            raise
        finally:
            # A Ctrl-C during the commit is raised after it, and `close` must not write these rows again.
            if stored:
                self._stored_bodies, self._stored_messages, self._hashed_messages = bodies, messages, 0
                del self._bodies[:], self.messages[:], self._events[:], self._steps[:]

    def _insert(self, database: sqlite3.Connection) -> None:
        database.executemany("INSERT INTO payloads VALUES (?,?)", enumerate(self._bodies, self._stored_bodies + 1))
        database.executemany("INSERT INTO messages VALUES (NULL,?,?,?,?,?,?,?,?,?,?,?)", self.messages)
        database.executemany("INSERT INTO events VALUES (NULL,?,?,?,?,?,?,?,?,?)", self._events)
        database.executemany("INSERT INTO steps VALUES (?,?,?,?,?)", self._steps)

    def close(self) -> None:
        try:
            self.flush()
        finally:
            journal_file.seal(self._database, self._path)
