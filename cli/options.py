"""Arguments and options that several commands share."""

from math import isfinite
from pathlib import Path
from typing import Annotated, Literal

import typer

Where = Literal["processes", "inline"]


def _positive(value: float | None) -> float | None:
    if value is not None and not (isfinite(value) and value > 0):
        raise typer.BadParameter("must be a number above 0")
    return value


ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help="A file, or a name from gridlet list.")]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")]
Seed = Annotated[int | None, typer.Option(help="In place of the scenario's seed.")]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change the scenario. Repeatable.")
]
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="FAULT", help='Add a fault, such as "drop probability=0.2 steps=4-9". Repeatable.'),
]
Pace = Annotated[
    float | None,
    typer.Option(metavar="X", callback=_positive, help="Virtual seconds a wall second, to watch and to inject live."),
]
Paused = Annotated[bool, typer.Option("--paused", help="Hold before the first round, for gridlet step and resume.")]
Baselines = Annotated[bool, typer.Option("--baselines", help="Also run the fault-free, central and alone twins.")]
