"""The journal as an SQLite file: how it is created, made one whole file when the run ends, and opened for reading.

While a run goes on, its newest rows are in the write-ahead log (WAL) beside the file, so that readers never hold the
hub up. SQLite moves them into the file when the last connection closes, but not if that one is read-only.
"""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path


def create(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=60)
    database.execute("PRAGMA page_size = 16384")
    try:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA user_version").fetchone()
    except sqlite3.OperationalError:
        # Network file systems have no shared memory. Without WAL, readers and the hub take turns.
        database.close()
        path.write_bytes(b"")
        database = sqlite3.connect(path, timeout=60)
    database.execute("PRAGMA synchronous = OFF")
    return database


def seal(database: sqlite3.Connection, path: Path) -> None:
    """Closes the writer's connection, and leaves one plain file that can be copied alone and read from any disk."""
    draft = path.with_suffix(".part")
    try:
        with closing(database):
            database.execute("PRAGMA busy_timeout = 300")
            with suppress(sqlite3.OperationalError):
                database.execute("PRAGMA journal_mode = DELETE")
                return
            # A reader has the file open. It keeps that one, which is replaced by a copy.
            # The checkpoint makes the old file whole too, in case there is no room for a copy or Windows refuses it.
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            draft.touch()
            with closing(sqlite3.connect(draft)) as copy:
                copy.execute("PRAGMA synchronous = OFF")
                database.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
        draft.replace(path)
        for suffix in ("-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
    except (OSError, sqlite3.OperationalError):
        # Every row is still in the file or its WAL, and readers notice if the WAL is left behind.
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def open_to_read(path: Path) -> sqlite3.Connection:
    uri = path.resolve().as_uri()
    with suppress(sqlite3.OperationalError):
        return _open(f"{uri}?mode=ro")
    if has_wal(path):
        # On a read-only disk SQLite cannot make the WAL's index. In exclusive mode it keeps that in memory instead,
        # and this file layer takes no real lock.
        return _open(f"{uri}?mode=ro&vfs={'win32' if os.name == 'nt' else 'unix'}-none", exclusive=True)
    return _open(f"{uri}?immutable=1")


def _open(uri: str, *, exclusive: bool = False) -> sqlite3.Connection:
    database = sqlite3.connect(uri, uri=True, timeout=30)
    try:
        if exclusive:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("PRAGMA user_version").fetchone()
    except BaseException:
        database.close()
        raise
    return database


def has_wal(path: Path) -> bool:
    try:
        return Path(f"{path.resolve()}-wal").stat().st_size > 0
    except OSError:
        return False
