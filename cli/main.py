"""The `gridlet` command. Each command imports what it needs when it is called, so that `--help` is quick."""

import gc
import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ..base.text import printable
from ..protocol.version import __version__
from . import containers, inputs, live, pages, reading, run, studies

app = typer.Typer(
    name="gridlet",
    help="Run distributed microgrid controllers as real processes, break their network, and see what it cost.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS: dict[str, dict[str, Callable[..., None]]] = {
    "Scenarios": {
        "run": run.run,
        "check": inputs.check,
        "list": inputs.list_scenarios,
        "init": inputs.init,
        "schema": inputs.schema,
    },
    "A running simulation": {
        "inject": live.inject,
        "heal": live.heal,
        "pause": live.pause,
        "step": live.step,
        "resume": live.resume,
        "status": live.status,
    },
    "Results": {
        "log": reading.log,
        "audit": reading.audit,
        "replay": reading.replay,
        "report": pages.report,
        "serve": pages.serve,
    },
    "Studies": {"compare": studies.compare, "sweep": studies.sweep},
    "Containers and other machines": {
        "compose": containers.compose,
        "prepare": containers.prepare,
        "hub": containers.hub,
        "node": containers.node,
    },
}
for _panel, _commands in _COMMANDS.items():
    for _name, _command in _commands.items():
        app.command(_name, rich_help_panel=_panel)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridlet {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Options that stand before a command."""


def _end_in_order(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


def main() -> None:
    # Before numpy loads: a pool of 64 idle threads helps no controller, and may pass a limit.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports and rounds make many objects and few cycles, and the default would look for those all the time.
    gc.set_threshold(50_000, 20, 20)
    signal.signal(signal.SIGTERM, _end_in_order)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except Exception as error:
        from ..scenarios.errors import InputError
        from ..testbed.runtime import RunError

        if not isinstance(error, InputError | RunError):
            raise
        mistakes = len(error.problems) if isinstance(error, InputError) else 0
        head = f"The input has {mistakes} mistakes:\n" if mistakes > 1 else ""
        print(printable(f"{head}{error}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        # Spares the interpreter's last search for cycles, which takes longer than many a command.
        gc.freeze()
