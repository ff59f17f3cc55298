"""`gridlet compare` and `gridlet sweep`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..base.text import counted, figure
from .options import Faults, ScenarioArgument, Sets
from .screen import say, show_table

if TYPE_CHECKING:
    from ..analysis.compare import Comparison
    from ..analysis.sweep.plan import SweepPlan
    from ..analysis.sweep.table import Row

_MOST_SETTINGS, _MOST_POINTS, _MOST_OUTCOMES, _MOST_FAILURES = 12, 40, 3, 3
Layout = Literal["table", "csv", "json"]


def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="The folders of finished runs.")],
    layout: Annotated[Layout, typer.Option("--format", help="csv and json have a record a run.")] = "table",
) -> None:
    """Set runs side by side: how their scenarios differ, and what came of each."""
    from ..analysis.compare import compare_runs
    from ..scenarios.writing.spreadsheet import CsvWriter

    found = compare_runs(runs)
    if layout == "table":
        _show_comparison(found)
        return
    settings = {f"scenario.{key}": values for key, values in found.settings.items()}
    columns = {"run": found.names, **settings, **found.figures}
    records = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    if layout == "json":
        print(json.dumps(records, indent=2))
        return
    writer = CsvWriter(sys.stdout, columns)
    for record in records:
        writer.write(record)


def _show_comparison(found: "Comparison") -> None:

    if found.warning:
        say(f"{found.warning}\n", "bold")
    # Settings are shown in full, because rounding could hide the very difference.
    settings = [
        [key, *(repr(value) if isinstance(value, float) else figure(value) for value in values)]
        for key, values in found.settings.items()
    ]
    figures = [[label, *map(figure, values)] for label, values in found.figures.items()]
    gap = [[""]] if settings else []
    show_table(["", *found.names], [*settings[:_MOST_SETTINGS], *gap, *figures])
    if more := settings[_MOST_SETTINGS:]:
        say(f"\nThe scenarios differ in {counted(len(more), 'more key')}; --format csv has them all.")
    if found.same_digest:
        say("\nThe digests are equal: these runs had the same messages and set points.")


def sweep(
    source: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder. A sweep that stopped there resumes.")],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY.PATH=A,B,C", help="A key and its values. Repeatable.")
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="COUNT", min=1, help="Runs of each combination, with seeds from the scenario's on.")
    ] = 1,
    sets: Sets = None,
    faults: Faults = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Runs at a time on this machine. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
) -> None:
    """Run every combination of some values, and write a table and a plot of the outcomes."""
    from ..analysis.sweep.run import run_sweep
    from .sweep_bar import SweepBar

    if jobs is not None and scheduler is not None:
        raise typer.BadParameter("a cluster runs as many at a time as its workers have threads", param_hint="--jobs")
    sets, faults = sets or [], faults or []
    with SweepBar() as bar:
        plan, rows = run_sweep(
            source, out, bar, vary=vary or (), seeds=seeds, sets=sets, faults=faults, jobs=jobs, scheduler=scheduler
        )
    _show_sweep(plan, rows, out)
    if all(row.failed for row in rows):
        raise typer.Exit(1)


def _show_sweep(plan: "SweepPlan", rows: "list[Row]", out: Path) -> None:
    from ..analysis.sweep.plot import lead_sentence, outcomes, spread_text
    from ..analysis.sweep.store import PAGE, RESULTS
    from ..analysis.sweep.table import by_point, spread

    say(lead_sentence(rows), "bold")
    keys, groups = outcomes(rows)[:_MOST_OUTCOMES], by_point(rows)
    if keys and 1 < len(groups) <= _MOST_POINTS:
        say()
        lines = (
            [*group[0].point.values.values(), *(spread_text(spread(group, key)) for key in keys)] for group in groups
        )
        show_table([*(axis.key for axis in plan.axes), *keys], lines, text_columns=len(plan.axes))
        say()
    reasons: dict[str, Row] = {}
    for row in rows:
        if row.failed:
            reasons.setdefault(row.figures["error"], row)
    for reason, row in list(reasons.items())[:_MOST_FAILURES]:
        which = ", ".join(filter(None, [row.point.label, f"seed {row.seed}"]))
        say(f"Failed with {which}: {reason}", "yellow", stderr=True)
    say(f"Table: {out / RESULTS}   Plot: {out / PAGE}")
