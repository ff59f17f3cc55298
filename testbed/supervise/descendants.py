"""Ends the programs that inline controllers have started. They share the command's process group, and its terminal."""

import os
import signal
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def ending_new_descendants() -> Iterator[None]:
    """Kills every descendant of this process that was started within the block and outlasts it. It needs Linux.

    It is for commands only: in a user's own program, another thread may have started a process meanwhile.
    """
    older = set(_children_by_parent()[os.getpid()])
    try:
        yield
    finally:
        children = _children_by_parent()
        doomed = [pid for pid in children[os.getpid()] if pid not in older]
        while doomed and sys.platform == "linux":
            pid = doomed.pop()
            doomed += children.pop(pid, [])
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)


def _children_by_parent() -> defaultdict[int, list[int]]:
    children = defaultdict(list)
    for folder in Path("/proc").glob("[0-9]*") if sys.platform == "linux" else ():
        with suppress(OSError, IndexError):
            # The parent is the second field after the program's name, which may itself hold brackets.
            parent = (folder / "stat").read_bytes().rpartition(b")")[2].split()[1]
            children[int(parent)].append(int(folder.name))
    return children
