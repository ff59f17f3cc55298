"""The commands that read a run's journal."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..base.text import counted, size
from .options import RunArgument, Where
from .screen import ProgressLine, say, show_table

if TYPE_CHECKING:
    from ..analysis.replay import Replay
    from ..scenarios.faults import Span
    from ..testbed.store.run_folder import RunFolder

_MOST_NAMED = 8
_Grouping = Literal["name", "role"]


@contextmanager
def _quiet_pipe() -> Iterator[None]:
    """A reader such as `head` may leave early, which is no error."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _patterns(values: list[str] | None) -> list[str]:
    return [part.strip() for value in values or () for part in value.split(",") if part.strip()]


def _span(option: str, text: str | None) -> "Span | None":
    from ..scenarios.errors import InputError, Problem
    from ..scenarios.faults import read_span

    try:
        return None if text is None else read_span(text)
    except ValueError as error:
        raise InputError([Problem(option, str(error))]) from None


def log(
    folder: RunArgument,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on for as long as the run does.")] = False,
    senders: Annotated[list[str] | None, typer.Option("--from", metavar="NAMES", help="Such as home*.")] = None,
    receivers: Annotated[list[str] | None, typer.Option("--to", metavar="NAMES")] = None,
    kinds: Annotated[list[str] | None, typer.Option("--kind", metavar="KINDS", help="Kinds of message.")] = None,
    fates: Annotated[
        list[str] | None, typer.Option("--fate", metavar="FATES", help="delivered, dropped, refused")
    ] = None,
    steps: Annotated[str | None, typer.Option(metavar="RANGE", help="5, 2-5 or 6-")] = None,
    rounds: Annotated[str | None, typer.Option(metavar="RANGE")] = None,
    form: Annotated[Literal["table", "jsonl", "csv"], typer.Option("--format")] = "table",
    events: Annotated[bool, typer.Option("--events", help="Add faults, joins and exits.")] = False,
) -> None:
    """Show the messages between controllers, a line for each receiver."""
    from ..analysis import log_formats
    from ..analysis.log import Selection, read_log
    from ..testbed.store.run_folder import RunFolder

    run = RunFolder(folder)
    names = _patterns(senders), _patterns(receivers), _patterns(kinds), _patterns(fates)
    selection = Selection(*names, _span("--steps", steps), _span("--rounds", rounds))
    selection.check(run)
    with _quiet_pipe():
        if form == "table":
            write = log_formats.table_printer(sys.stdout, run)
        elif form == "csv":
            write = log_formats.csv_printer(sys.stdout, events=events)
        else:
            write = log_formats.jsonl_printer(sys.stdout)
        for line in read_log(run, selection, events=events, follow=follow):
            if line is None:
                sys.stdout.flush()
            else:
                write(line)
    _tell_caveat(run)


def _tell_caveat(run: "RunFolder") -> None:
    if caveat := run.caveat():
        say(caveat, "yellow", stderr=True)


def audit(
    folder: RunArgument,
    by: Annotated[_Grouping | None, typer.Option(help=f"Default: by name for up to {_MOST_NAMED} controllers.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON, by name unless told otherwise.")] = False,
) -> None:
    """Show who learned which quantities from whom. Exits with 1 if anything broke the contract."""
    from ..analysis import audit as auditing
    from ..testbed.store.run_folder import RunFolder

    run = RunFolder(folder)
    whole = run.ended()
    found = auditing.audit(run)
    by_role = by == "role" or (by is None and not as_json and len(found.roles) > _MOST_NAMED)
    rows = found.by_role() if by_role else found.disclosures
    breached = auditing.breaches(run)
    breaches = sum(times for _, times in breached)
    with _quiet_pipe():
        if as_json:
            refusals = {
                "refused": list(auditing.refused_messages(run)),
                "turned_away": list(auditing.other_refusals(run)),
            }
            print(json.dumps({"disclosures": [asdict(row) for row in rows], **refusals, "whole": whole}, indent=2))
        else:
            cells = (
                [row.learner, row.source, row.kind, row.quantity, f"{row.times:,}", size(row.bytes)] for row in rows
            )
            show_table(["who", "learned from", "in message", "quantity", "times", "size"], cells, text_columns=4)
            say()
            for kind, quantity in dict.fromkeys((row.kind, row.quantity) for row in rows):
                if meaning := found.meanings.get((kind, quantity)):
                    say(f"{kind}.{quantity}: {meaning}", "dim")
            for first, times in breached:
                when = f"{counted(times, 'time')}, first in step {first['step']}, round {first['round']}"
                say(f"Refused {when}: {first['kind']} from {first['from']} to {first['to']}: {first['reason']}")
            for event in auditing.other_refusals(run):
                say(f"Turned away in step {event['step']}: {event['node'] or 'a stranger'}: {event['detail']}")
            verdict = f"{counted(breaches, 'message')} broke the contract, and none of them was delivered."
            clean = "Nothing broke the contract" + ("." if whole else ", as far as the journal goes.")
            say(verdict if breaches else clean, "bold")
    _tell_caveat(run)
    if breaches:
        raise typer.Exit(1)


def replay(
    folder: RunArgument,
    runtime: Annotated[Where, typer.Option(help="Both give the same digest.")] = "inline",
    run_code: Annotated[bool, typer.Option("--run-code", help="Run the folder's own controllers.")] = False,
) -> None:
    """Run it again from its folder alone. Exits with 0 only if the digest is the same."""
    from ..analysis.replay import replay as run_again
    from ..testbed.store.run_folder import RunFolder
    from ..testbed.supervise.descendants import ending_new_descendants

    run = RunFolder(folder)
    with ProgressLine() as watcher, ending_new_descendants() if run_code else nullcontext():
        result = run_again(run, runtime=runtime, run_code=run_code, status=watcher.watch("replay"))
    _tell_caveat(run)
    if result.same:
        say(f"The replay of {result.steps} steps gave the same digest: {result.replayed}")
        return
    for line in _differences(result):
        say(line)
    raise typer.Exit(1)


def _differences(result: "Replay") -> Iterator[str]:
    from ..analysis.log_formats import first_change

    if result.other_version:
        yield f"{result.other_version} To repeat the run exactly, replay it with that version."
    yield f"The replay differs.\n  recorded digest: {result.recorded}\n  replayed digest: {result.replayed}"
    if result.first_difference is None:
        where = "" if result.first_step is None else f"; the set points first differ in step {result.first_step}"
        yield f"Every message is the same{where}."
        return
    number, recorded, replayed = result.first_difference
    yield f"The first message that differs is number {number}:"
    yield f"  recorded: {_brief(recorded)}\n  replayed: {_brief(replayed)}"
    if recorded and replayed:
        yield f"  {first_change(recorded, replayed)}"


def _brief(line: dict[str, Any] | None) -> str:
    from ..analysis.log_formats import short_fields

    if line is None:
        return "none"
    route = f"{line['kind']} from {line['from']} to {line['to']}"
    return f"step {line['step']}, round {line['round']}, {route}, {line['fate']}: {short_fields(line['fields'])}"
