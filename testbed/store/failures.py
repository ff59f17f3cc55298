"""Words an error of the operating system, or of SQLite, by what really failed."""

import errno
import os
import sqlite3
from pathlib import Path

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO, errno.ESTALE)
_OF_THE_DATABASE_FILE = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
)
_LIMITS = {
    errno.EMFILE: "raise the limit on open files (ulimit -n)",
    errno.ENFILE: "raise the system's limit on open files",
    errno.EAGAIN: "raise the limit on processes (ulimit -u)",
    errno.ENOMEM: "free some memory",
}
UNWRITABLE = "cannot be written"


def is_unwritable(error: OSError | sqlite3.OperationalError, folder: Path) -> bool:
    """Whether the error means that `folder` cannot be written, rather than that something else failed meanwhile."""
    if isinstance(error, sqlite3.OperationalError):
        # The low byte of an extended result code is the primary one.
        return getattr(error, "sqlite_errorcode", 0) & 0xFF in _OF_THE_DATABASE_FILE
    if error.errno in _LIMITS:
        return False
    if error.errno in _OF_THE_DISK and (error.filename is None or _concerns(error.filename2, folder)):
        return True
    return _concerns(error.filename, folder)


def _concerns(filename: object, folder: Path) -> bool:
    """Whether the file lies in `folder`, or is a folder that had to be made on the way to it."""
    if not isinstance(filename, str | bytes | os.PathLike):
        return False
    path, home = Path(os.path.realpath(os.fsdecode(filename))), Path(os.path.realpath(folder))
    return path.is_relative_to(home) or home.is_relative_to(path)


def explain(error: OSError | sqlite3.OperationalError, folder: Path) -> str:
    """Describes an error that arose while `folder` was being written."""
    if is_unwritable(error, folder):
        return f"{folder} {UNWRITABLE}: {error}"
    advice = _LIMITS.get(error.errno or 0) if isinstance(error, OSError) else None
    return f"{type(error).__name__}: {error}" + (f"; {advice}" if advice else "")
