"""Ends a controller's process when its parent dies, together with the programs that the controller has started.

Each controller leads a process group, which its own children join. Windows has no such groups.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn


def kill_group(leader: int) -> None:
    """Kills what is left of the process group that `leader` leads, or has led."""
    if sys.platform != "win32":
        # macOS answers EPERM for a group that holds only zombies.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def exit_with_group(status: int) -> NoReturn:
    """Ends this process and its group. `status` is the exit status only if this process leads no group."""
    kill_group(os.getpid())
    os._exit(status)


def watch_parent() -> None:
    """Starts a thread that ends this process's group when the parent's pipe, on standard input, closes."""

    def wait() -> None:
        while os.read(0, 1):
            pass
        exit_with_group(1)

    threading.Thread(target=wait, daemon=True).start()


def let_kernel_watch_parent() -> None:
    """Has Linux do what `watch_parent` does, because no thread runs while a solver holds the interpreter's lock.

    Any activity on the pipe then kills the group, so the parent must have finished writing to it.
    """
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(0, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(0, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(0, fcntl.F_SETFL, fcntl.fcntl(0, fcntl.F_GETFL) | os.O_ASYNC)
