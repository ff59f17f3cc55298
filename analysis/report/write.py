"""`report.html`: a run in one file that works offline."""

from pathlib import Path

from ...scenarios.base import Scenario
from ...testbed.store.run_folder import REPORT, RunFolder
from ..pages import page, save_page
from .view import Viewer


def write_report(folder: Path, scenario: Scenario | None = None, *, to: Path | None = None) -> Path:
    """Reports on a run in any state. Giving its `scenario` saves loading it from the folder."""
    run = RunFolder(folder)
    view = Viewer(run, scenario).look()
    return save_page(to or run.path / REPORT, page("report.html", "report.js", view.name, view.plots, view=view))
