"""The commands that show a run in a browser."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from .options import RunArgument
from .screen import say

Port = Annotated[
    int, typer.Option(min=0, max=65535, metavar="N", show_default="a free one", help="The dashboard's port.")
]


def report(
    folder: RunArgument,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: report.html in the run's folder.")] = None,
) -> None:
    """Write a run's report: one HTML file that works offline."""
    from ..analysis.report.write import write_report

    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("give a file name that ends in .html", param_hint="--out")
    say(f"Report: {write_report(folder, to=out)}")


def serve(folder: RunArgument, port: Port = 0) -> None:
    """Serve the dashboard of a run, live or ended, on 127.0.0.1."""
    from ..analysis.dashboard.server import serving
    from ..testbed.store.run_folder import RunFolder

    with serving(RunFolder(folder).path, port=port) as address:
        say(f"Dashboard: {address}")
        keep_serving()


def keep_serving() -> None:
    """Returns when the user presses Ctrl-C."""

    with suppress(KeyboardInterrupt):
        say("Press Ctrl-C to close the dashboard.", "dim", stderr=True)
        while True:
            time.sleep(1)
