"""Everything that the report and the dashboard show of a run folder, in whatever state the run is."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from io import BytesIO
from typing import TYPE_CHECKING, Any

from ...scenarios.base import Scenario
from ...scenarios.errors import InputError
from ...scenarios.writing.spreadsheet import read_table
from ...schemes.charts import TimeChart
from ...schemes.loading import load
from ...schemes.registry import find_scheme
from ...testbed.store.run_folder import ROUNDS, SCENARIO, TIMESERIES, RunFolder
from ..pages import Plot
from ..plots.faults import timeline_plot
from ..plots.network import network_plot
from ..plots.rounds import convergence_plots, rounds_plot
from ..plots.time import StepAxis, time_plot
from .history import History
from .methods import central_gap_plots, communication_plots
from .outcome import Outcome, outcome
from .privacy import Privacy, privacy
from .sequence import Diagram, diagrams
from .traffic import REFUSED, Traffic

if TYPE_CHECKING:
    import pandas as pd

_REFUSALS = """
SELECT step, round, sender, receiver, kind, reason FROM messages WHERE id >= ? AND fate = 'refused' ORDER BY id LIMIT ?
"""


@dataclass(frozen=True)
class View:
    """All sections of a report."""

    name: str
    scenario: Scenario | None
    summary: dict[str, Any] | None
    outcome: Outcome
    history: History
    traffic: Traffic
    plots: dict[str, list[Plot]]
    """By the section that they stand in."""
    diagrams: list[Diagram]
    privacy: Privacy
    refusals: list[tuple[Any, ...]]
    """The first few."""
    gaps: list[str]
    """Why a figure is missing, a sentence each."""
    remarks: list[str]
    """Why a run is missing from the figures of the gap to central, a sentence each."""


class Viewer:
    """Builds a run's `View`, repeatedly if the run is live. It imports the scheme, but never a controller."""

    def __init__(self, run: RunFolder, scenario: Scenario | None = None) -> None:
        self._run = run
        self._scenario = scenario
        self._traffic = Traffic()

    def look(self) -> View:
        run, traffic = self._run, self._traffic
        live, summary = run.going, run.summary()
        live = live and summary is None
        gaps: list[str] = []
        remarks: list[str] = []
        scenario = self._load(gaps)
        with run.journal() as journal:
            # One transaction, so that all counts are of one moment.
            journal.execute("BEGIN")
            history = History(journal)
            traffic.catch_up(journal)
            rounds = diagrams(journal, history, traffic, live=live)
            wanted = (traffic.first_of.get(REFUSED, 0), min(traffic.count(REFUSED), 10))
            refusals = journal.execute(_REFUSALS, wanted).fetchall()
            graph = communication_plots(scenario, history.roles, journal) if scenario and traffic.total else []
        axis = StepAxis(history.done) if scenario is None else _axis(scenario, history.done)
        timeline = timeline_plot(history, traffic, replace(axis, steps=history.begun))
        # Who learned what is one long query in a large run, and SQLite answers it while the figures are drawn up.
        with ThreadPoolExecutor(1) as pool:
            learned = pool.submit(privacy, run, history.roles, traffic, live=live)
            plots = {
                "scheme": self._scheme_plots(scenario, axis, gaps) if scenario is not None and history.done else [],
                "timeline": graph if timeline is None else [timeline, *graph],
                "rounds": self._round_plots(history, axis, gaps) if any(history.rounds) else [],
            }
            plots["rounds"][:0] = self._gap_plots(summary, remarks)
        top = outcome(summary, history, live=live)
        name = run.path.resolve().name
        sections = plots, rounds, learned.result(), refusals
        return View(name, scenario, summary, top, history, traffic, *sections, gaps, remarks)

    def _load(self, gaps: list[str]) -> Scenario | None:
        if self._scenario is None:
            try:
                self._scenario = load(self._run.path / SCENARIO)
            except InputError as error:
                gaps.append(f"The scheme's figures need the scenario, which cannot be loaded: {error.problems[0]}")
        return self._scenario

    def _table(self, name: str, text_columns: list[str], steps: int) -> pd.DataFrame:
        """Only finished steps: a run that goes on or was killed may have written half a step, and half a line."""
        raw = (self._run.path / name).read_bytes()
        table = read_table(BytesIO(raw[: raw.rfind(b"\n") + 1]), text_columns)
        return table[table["step"] < steps]

    def _scheme_plots(self, scenario: Scenario, axis: StepAxis, gaps: list[str]) -> list[Plot]:
        try:
            series = self._table(TIMESERIES, ["element", "name"], axis.steps)
            charts = find_scheme(scenario.scheme).figures(scenario, series) if len(series) else ()
            return [
                time_plot(chart, axis, wide=index == 0) if isinstance(chart, TimeChart) else network_plot(chart, axis)
                for index, chart in enumerate(charts)
            ]
        except Exception as error:
            # A scheme may be anyone's code, and its slip must not cost the rest of the page.
            gaps.append(f"The scheme's figures cannot be drawn from {TIMESERIES}: {type(error).__name__}: {error}")
            return []

    def _gap_plots(self, summary: dict[str, Any] | None, remarks: list[str]) -> list[Plot]:
        try:
            return [] if summary is None else central_gap_plots(self._run.path, summary, remarks)
        except (OSError, ValueError, KeyError, TypeError) as error:
            remarks.append(f"The gap to central cannot be drawn from {ROUNDS}: {type(error).__name__}: {error}")
            return []

    def _round_plots(self, history: History, axis: StepAxis, gaps: list[str]) -> list[Plot]:
        all_alike = len(set(history.rounds)) == 1
        plots = [] if all_alike else [rounds_plot(history.rounds, history.degraded, axis)]
        try:
            return convergence_plots(self._table(ROUNDS, ["stopped", "reporter"], axis.steps)) + plots
        except (OSError, ValueError, KeyError, TypeError) as error:
            gaps.append(f"Convergence cannot be drawn from {ROUNDS}: {type(error).__name__}: {error}")
            return plots


def _axis(scenario: Scenario, steps: int) -> StepAxis:
    return StepAxis(steps, scenario.step_minutes, scenario.start)
