"""A whole run, as users ask for it: the simulation, then its twins, then the report."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack

from ..scenarios.base import Scenario
from ..scenarios.errors import InputError
from ..scenarios.series.assumptions import assumptions
from ..testbed.hub.recorder import EventCallback
from ..testbed.launcher import RunOptions, run_scenario
from ..testbed.runtime import Status
from ..testbed.store.run_folder import SUMMARY, write_json
from .baselines import add_baselines
from .report.write import write_report


def complete_run(
    scenario: Scenario,
    folder: Path,
    *,
    baselines: bool = False,
    report: bool = True,
    watch: Callable[[str], Status] | None = None,
    listener: EventCallback | None = None,
    **options: Unpack[RunOptions],
) -> dict[str, Any]:
    """Returns the summary. `watch` is told of each simulation that begins, and gives the status for it to update."""
    status = None if watch is None else watch(scenario.scheme)
    summary = run_scenario(scenario, folder, status=status, listener=listener, **options)
    if summary["status"] != "failed" and (assumed := assumptions(scenario)):
        # The folder's own copy of the series states its units, so only the summary can keep these.
        summary = summary | {"assumptions": assumed}
        write_json(folder / SUMMARY, summary)
    if baselines and summary["status"] != "failed":
        summary = add_baselines(scenario, folder, summary, watch)
    if report:
        try:
            write_report(folder, scenario)
        except (InputError, OSError) as error:
            # The result stands without its page. A run that failed for want of disk has said so already.
            if summary["status"] != "failed":
                print(f"The report could not be written: {error}", file=sys.stderr)
    return summary
