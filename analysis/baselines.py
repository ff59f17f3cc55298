"""A run's twins, which say what its faults cost and what cooperation gained."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..scenarios.base import Scenario
from ..scenarios.faults import GridFault
from ..schemes.fault_check import FaultCheck
from ..schemes.own_method import opened, with_built_in_method
from ..schemes.registry import find_scheme
from ..testbed.launcher import run_scenario
from ..testbed.runtime import Status
from ..testbed.store.recorded_inputs import RecordedInputs
from ..testbed.store.run_folder import BASELINES, SUMMARY, RunFolder, write_json


def twins(scenario: Scenario, run: RunFolder) -> dict[str, Scenario]:
    """`central` and `alone` keep the grid's faults, live ones too, and use the built-in controllers.

    A scheme that lacks one of those methods gets no such twin. A user's method also gets the scheme's default as a
    twin, which meets every fault that means something to it.
    """
    scenario, recording, methods = opened(scenario), RecordedInputs(run), find_scheme(scenario.scheme).methods
    faults = recording.as_scheduled(scenario.faults)
    found = {"fault_free": scenario.model_copy(update={"faults": ()})} if scenario.faults or recording else {}
    plain = {"controllers": (), "network": scenario.network.model_copy(update={"graph": None})}
    if scenario.has_own_method:
        default = with_built_in_method(scenario, next(iter(methods))).model_copy(update=plain)
        check = FaultCheck(default)
        met = tuple(fault for fault in faults if not list(check.mistakes(fault)))
        found[default.method] = default.model_copy(update={"faults": met})
    of_grid = tuple(fault for fault in faults if isinstance(fault, GridFault))
    for method in filter(methods.__contains__, ("central", "alone")):
        found[method] = with_built_in_method(scenario, method).model_copy(update=plain | {"faults": of_grid})
    return found


def add_baselines(
    scenario: Scenario, folder: Path, summary: dict[str, Any], watch: Callable[[str], Status] | None = None
) -> dict[str, Any]:
    """Runs the twins inline, each into a folder under `baselines`, and adds their summaries to the run's."""
    summary = summary | {"baselines": {}}
    write_json(folder / SUMMARY, summary)
    for name, twin in twins(scenario, RunFolder(folder)).items():
        status = None if watch is None else watch(name)
        out = folder / BASELINES / name
        summary["baselines"][name] = run_scenario(twin, out, runtime="inline", status=status, wants_plans=True)
        write_json(folder / SUMMARY, summary)
    return summary
