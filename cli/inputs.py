"""The commands that work on scenarios without running them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..base.text import counted
from .options import Faults, ScenarioArgument, Sets
from .screen import say, show_table

if TYPE_CHECKING:
    from ..scenarios.base import Scenario


def check(
    scenario: ScenarioArgument,
    sets: Sets = None,
    faults: Faults = None,
    run_code: Annotated[
        bool, typer.Option("--run-code", help="Also run the file of your own method, to check it and its tuning keys.")
    ] = False,
) -> None:
    """Check a scenario with its data, and show how each file was understood."""
    from ..schemes.fault_check import notices, unused_tuning
    from ..schemes.loading import load
    from ..schemes.own_method import is_unopened, scheme_of
    from .data_files import show_files

    loaded = load(scenario, sets=sets or (), faults=faults or (), run_code=run_code)
    scheme = scheme_of(loaded)
    say(f"{scenario} is valid.", "bold green")
    if loaded.description:
        say(loaded.description.strip())
    say()
    for label, text in _overview(loaded):
        say(f"{label:<10}{text}")
    unchecked = ["The method's code was not run: add --run-code to check it, its tuning keys and the network's faults."]
    sentences = [*scheme.notes(loaded), *unused_tuning(loaded), *notices(loaded), *unchecked * is_unopened(loaded)]
    if sentences:
        say()
        say("\n".join(sentences))
    show_files(loaded)


def _overview(scenario: Scenario) -> list[tuple[str, str]]:

    hours = scenario.steps * scenario.step_hours
    period = f"{counted(scenario.steps, 'step')} of {scenario.step_minutes:g} min, {hours:,.6g} h in all"
    if scenario.start:
        period += f", from {scenario.start.isoformat(' ', 'seconds' if scenario.start.second else 'minutes')}"
    horizon = counted(scenario.horizon, "step")
    if (last := scenario.horizon_at(scenario.steps - 1)) < scenario.horizon:
        horizon += f", shrinking to {last}: the shortest series has {counted(scenario.length, 'value')}"
    # A feeder has devices rather than sites, and its scheme's notes count them.
    names = [] if hasattr(scenario, "feeder") else list(scenario.site_names())
    sites = ", ".join(names if len(names) <= 8 else [*names[:5], "…", names[-1]])
    longer = "" if scenario.fixed_timeout else " at the least"
    timing = (
        f"a round times out after {scenario.round_timeout_ms:,.0f} ms{longer}, and a step's deadline is at "
        f"{scenario.deadline_ms:,.0f} ms; a message takes {scenario.network.latency_ms:g} ms"
    )
    return [
        ("Scheme", f"{scenario.scheme}, method {scenario.method_name}"),
        *([("Sites", f"{len(names):,}: {sites}")] if names else []),
        ("Period", period),
        ("Horizon", horizon),
        ("Timing", timing),
        *(("Fault", str(fault)) for fault in scenario.faults),
        *(("Own code", f"{own.use} for {', '.join(own.nodes)}") for own in scenario.controllers),
    ]


def list_scenarios() -> None:
    """List the bundled scenarios, and each scheme's methods with whose they are."""
    from ..scenarios.bundles import bundled_names, describe
    from ..scenarios.own_methods import installed_methods
    from ..schemes.registry import find_scheme, scheme_names

    bundles = [(name, *describe(name)) for name in bundled_names()]
    show_table(["Scenario", "Scheme", "About"], bundles, text_columns=3)
    for name in scheme_names():
        scheme = find_scheme(name)
        say()
        say(f"{name}: {scheme.about}", "bold")
        methods = [
            (f"{method}{' (default)' * (at == 0)}", about.origin, about.about)
            for at, (method, about) in enumerate(scheme.methods.items())
        ]
        methods += [
            (own, "installed", path) for own, path in installed_methods(name).items() if own not in scheme.methods
        ]
        show_table(["Method", "Whose", "About"], methods, text_columns=3)
    say()
    say("Run one with gridlet run NAME, or copy it for editing with gridlet init NAME DIR.")


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A scenario from gridlet list; with --method, a scheme.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it. No file is overwritten.")],
    method: Annotated[
        bool, typer.Option("--method", help="Write a small working method of that scheme, with its scenario.")
    ] = False,
) -> None:
    """Copy a bundled scenario with its data, or write a method to start from."""
    from shlex import quote

    from ..scenarios.bundles import copy_bundle, copy_starter

    if method:
        path, code = (quote(str(file)) for file in copy_starter(name, folder))
        say(f"Wrote {code} and {path}. Edit them, then:\n  gridlet run {path} --baselines")
        return
    path = quote(str(copy_bundle(name, folder)))
    say(f"Wrote {path}. Edit it, then:\n  gridlet check {path}\n  gridlet run {path}")


def schema() -> None:
    """Print the JSON Schema of scenario files, for completion in editors."""
    import json

    from ..scenarios.json_schema import json_schema
    from ..schemes.registry import find_scheme, scheme_names

    print(json.dumps(json_schema({name: find_scheme(name).scenario_type for name in scheme_names()}), indent=1))
