"""`gridlet run`."""

import json
import shlex
import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Unpack

import typer

from ..base.text import figure
from .options import Baselines, Faults, Pace, Paused, ScenarioArgument, Seed, Sets, Where
from .pages import Port, keep_serving
from .screen import ProgressLine, has_one_output, output_to_stderr, say, show_table

if TYPE_CHECKING:
    from ..scenarios.base import Scenario
    from ..testbed.launcher import RunOptions

_ALWAYS_TOLD = ("inject", "heal", "refusal")


def run(
    source: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder. Default: runs/NAME-1, -2, …")
    ] = None,
    seed: Seed = None,
    sets: Sets = None,
    faults: Faults = None,
    runtime: Annotated[Where, typer.Option(help="A process for each controller, or all in one.")] = "processes",
    pace: Pace = None,
    baselines: Baselines = False,
    paused: Paused = False,
    serve: Annotated[bool, typer.Option("--serve", help="Serve the live dashboard on 127.0.0.1.")] = False,
    port: Port = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the content of summary.json.")] = False,
) -> None:
    """Run a scenario, and say what came of it."""
    from ..schemes.loading import load
    from ..testbed.store.run_folder import fresh_folder
    from ..testbed.supervise.descendants import ending_new_descendants

    narrated = (pace is not None or paused) and not as_json
    with ExitStack() as stack:
        with output_to_stderr() if as_json else nullcontext():
            scenario = load(source, sets=sets or (), faults=faults or (), seed=seed, run_code=True)
            folder = out or fresh_folder(Path("runs"), Path(source).stem)
            if runtime == "inline" and scenario.controllers:
                stack.enter_context(ending_new_descendants())
            if serve:
                from ..analysis.dashboard.server import serving

                print(f"Dashboard: {stack.enter_context(serving(folder, port=port))}", file=sys.stderr)
            summary = play(scenario, folder, baselines, narrated, runtime=runtime, pace=pace, paused=paused)
        conclude(summary, folder, as_json=as_json)
        # A script must get its exit status; a person wants to go on looking.
        if serve and sys.stdout.isatty():
            keep_serving()


def play(
    scenario: "Scenario", folder: Path, baselines: bool, narrated: bool, **options: Unpack["RunOptions"]
) -> dict[str, Any]:
    """Runs with a progress line. A `narrated` run also tells of each step and fault."""
    from ..analysis.run import complete_run
    from ..schemes.fault_check import notices

    with ProgressLine() as watcher:
        for notice in notices(scenario):
            watcher.tell(notice, "yellow")
        if narrated and isinstance(options["runtime"], str):
            place = shlex.quote(str(folder))
            hint = f"gridlet step {place}" if options["paused"] else f'gridlet inject {place} "drop probability=0.3"'
            watcher.tell(f"From another terminal: {hint}, or gridlet log {place} --follow", "dim")

        def listen(kind: str, text: str) -> None:
            if kind != "end" and (narrated or kind in _ALWAYS_TOLD):
                watcher.tell(text, None if kind == "step" else "yellow")

        options["wants_plans"] = baselines
        try:
            return complete_run(scenario, folder, baselines=baselines, watch=watcher.watch, listener=listen, **options)
        except KeyboardInterrupt:
            watcher.tell(f"Interrupted. What was journalled is in {folder}")
            raise


def conclude(summary: dict[str, Any], folder: Path, *, as_json: bool = False) -> None:
    """Prints the result, and exits with 1 if the run failed."""

    if as_json:
        print(json.dumps(summary, indent=2))
    if summary["status"] == "failed":
        say(f"The run failed after {summary['steps']} steps: {summary['error']}", "red", stderr=True)
        say(f"What was journalled is in {folder}", stderr=True)
        raise typer.Exit(1)
    if not as_json:
        _show_result(summary, folder)


def _show_result(summary: dict[str, Any], folder: Path) -> None:
    from ..analysis.outcome import cost_of_faults, side_by_side, traffic, unserved_first, warnings_of, with_twins
    from ..testbed.store.run_folder import REPORT

    say(summary["answer"], "bold")
    runs = with_twins(summary)
    for sentence in filter(None, (unserved_first(runs), cost_of_faults(summary))):
        say(sentence, "bold")
    say()
    show_table(["", *runs], ([label, *map(figure, values)] for label, values in side_by_side(runs).items()))
    say()
    said_before_the_run = summary.get("assumptions", ()) if has_one_output() else ()
    for warning in warnings_of(summary):
        if warning not in said_before_the_run:
            say(warning, "yellow")
    place = shlex.quote(str(folder))
    say(traffic(summary))
    report = f"Report: {folder / REPORT}   " if (folder / REPORT).exists() else ""
    say(f"{report}Messages: gridlet log {place}")
