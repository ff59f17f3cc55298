"""The terminal: plain text, tables and the progress line. Users' text is never read as markup."""

import atexit
import ctypes
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Self

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..base.text import printable, some_of

if TYPE_CHECKING:
    from ..testbed.runtime import Status

_PIPE_WIDTH = 400


def console(*, stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=_PIPE_WIDTH if piped else None)


def say(text: str = "", style: str | None = None, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(printable(text), style=style, soft_wrap=True)


def has_one_output() -> bool:
    """Whether standard output and standard error go to the same terminal, pipe or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Sends standard output to standard error, both within the block and while the interpreter exits.

    It covers what compiled code and child processes write to descriptor 1, so that a result can be printed alone.
    """
    _flush_output()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_output()
        os.dup2(kept, 1)
        os.close(kept)
        # Exit handlers run in reverse order, so these two come before any that the block's code has registered.
        atexit.register(os.dup2, 2, 1)
        atexit.register(_flush_output)


def _flush_output() -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    # C buffers its own output, and would write it to whatever descriptor 1 is by then.
    (ctypes.CDLL("ucrtbase") if sys.platform == "win32" else ctypes.CDLL(None)).fflush(None)


def show_table(heads: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """The first `text_columns` are set left, and the rest, being figures, right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, head in enumerate(heads):
        table.add_column(Text(printable(head)), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console().print(table)


def progress_text(status: "Status") -> str:
    waiting = f"waiting for {some_of(status.waiting_for)}" if status.waiting_for else ""
    if status.phase == "starting":
        return waiting or "starting"
    if status.phase == "finishing":
        return "finishing"
    parts = [f"step {status.step}", f"round {status.round}", "paused" * (status.phase == "paused"), waiting]
    return ", ".join(filter(None, [*parts, f"{some_of(status.down, 2)} down" if status.down else ""]))


class ProgressLine:
    """A progress bar on a terminal. Elsewhere it writes a line only when the run is kept waiting."""

    def __init__(self) -> None:
        self._console = console(stderr=True)
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            TimeElapsedColumn(),
            TextColumn("{task.fields[standing]}", markup=False),
            console=self._console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            disable=not self._console.is_terminal,
        )
        self._task = self._progress.add_task("", total=None, standing="")
        self._status: Status | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._refresh, daemon=True)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._progress.start()
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        self._thread.join()
        if self._console.is_terminal:
            self._progress.stop()

    def watch(self, label: str) -> "Status":
        from ..testbed.runtime import Status

        self._status = Status()
        self._progress.reset(self._task, description=printable(label), standing="")
        return self._status

    def tell(self, text: str, style: str | None = None) -> None:
        self._console.print(printable(text), style=style, soft_wrap=True)

    def _refresh(self) -> None:
        told, polls = "", 0
        while not self._closed.wait(0.2):
            if (status := self._status) is None:
                continue
            text = printable(progress_text(status))
            if self._console.is_terminal:
                self._progress.update(self._task, total=status.steps or None, completed=status.done, standing=text)
                self._progress.refresh()
                continue
            polls = polls + 1 if status.waiting_for else 0
            if polls >= (50 if status.phase == "starting" else 10) and text != told:
                self.tell(told := text)
                polls = 0
