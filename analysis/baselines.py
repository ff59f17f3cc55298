"""A run's twins, which say what its faults cost and what cooperation gained."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..scenarios.base import Scenario
from ..scenarios.faults import GridFault
from ..schemes.registry import find_scheme
from ..testbed.launcher import run_scenario
from ..testbed.runtime import Status
from ..testbed.store.recorded_inputs import RecordedInputs
from ..testbed.store.run_folder import BASELINES, SUMMARY, RunFolder, write_json


def twins(scenario: Scenario, run: RunFolder) -> dict[str, Scenario]:
    """`central` and `alone` keep the grid's faults, live ones too, and use the built-in controllers.

    A scheme that lacks one of those methods gets no such twin.
    """
    recording = RecordedInputs(run)
    of_grid = tuple(fault for fault in recording.as_scheduled(scenario.faults) if isinstance(fault, GridFault))
    found = {"fault_free": scenario.model_copy(update={"faults": ()})} if scenario.faults or recording else {}
    for method in filter(find_scheme(scenario.scheme).methods.__contains__, ("central", "alone")):
        found[method] = scenario.model_copy(update={"method": method, "faults": of_grid, "controllers": ()})
    return found


def add_baselines(
    scenario: Scenario, folder: Path, summary: dict[str, Any], watch: Callable[[str], Status] | None = None
) -> dict[str, Any]:
    """Runs the twins inline, each into a folder under `baselines`, and adds their summaries to the run's."""
    summary = summary | {"baselines": {}}
    write_json(folder / SUMMARY, summary)
    for name, twin in twins(scenario, RunFolder(folder)).items():
        status = None if watch is None else watch(name)
        summary["baselines"][name] = run_scenario(twin, folder / BASELINES / name, runtime="inline", status=status)
        write_json(folder / SUMMARY, summary)
    return summary
