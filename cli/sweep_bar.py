"""A sweep's progress: a bar on a terminal, and elsewhere a line for each tenth."""

from typing import Self

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from ..base.text import counted, printable
from .screen import console

_DAY_S = 86_400


class SweepBar:
    """Shows a sweep's progress."""

    def __init__(self) -> None:
        self._console = console(stderr=True)
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            TextColumn("{task.fields[failures]}", style="yellow"),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            # A run may take longer than the half minute over which the library would judge the speed.
            speed_estimate_period=_DAY_S,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("checking", total=None, failures="")
        self._standing: tuple[int, int] | None = None

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._progress.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        if self._console.is_terminal:
            self._progress.stop()
        if kind is not None and self._standing is not None:
            done, total = self._standing
            self.tell(f"Stopped with {done:,} of {counted(total, 'run')} done. The same command resumes the sweep.")

    def checked(self, done: int, total: int) -> None:
        self._progress.update(self._task, completed=done, total=total)

    def ran(self, done: int, total: int, failures: int) -> None:
        failed = f"{failures:,} failed" if failures else ""
        if self._standing is None:
            self._progress.reset(self._task, description="running", total=total, completed=done, failures=failed)
        elif not self._console.is_terminal and 10 * done // total > 10 * self._standing[0] // total:
            self.tell(", ".join(filter(None, [f"{done:,} of {counted(total, 'run')} done", failed])))
        self._progress.update(self._task, completed=done, failures=failed)
        self._standing = done, total

    def tell(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)
