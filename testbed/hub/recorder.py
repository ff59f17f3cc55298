"""Writes a run's results step by step, so that memory does not grow with its length."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...base.text import counted, some_of
from ...scenarios.base import Scenario
from ...scenarios.faults import Fault
from ...scenarios.writing.spreadsheet import CsvWriter
from ...schemes.base import StepResult
from ...schemes.own_method import scheme_of
from ..runtime import ExternalEvent, Status
from ..store.journal import Journal
from ..store.run_folder import JOURNAL, ROUNDS, TIMESERIES
from ..wire.frames import ApplyAction, RoundAction
from .judge import JudgedRound
from .round_table import RoundTable

_MOST_REASONS = 20

EventCallback = Callable[[str, str], None]
"""Is called with each event's kind and text. The kind `step` describes a finished step."""


class Recorder:
    """Writes the journal, `timeseries.csv` and `rounds.csv`, decides which steps are degraded, and keeps the totals."""

    def __init__(self, scenario: Scenario, folder: Path, status: Status, listener: EventCallback | None) -> None:
        scheme = scheme_of(scenario)
        self.status = status
        self.plant = scheme.plant(scenario)
        self.journal = Journal(folder / JOURNAL)
        self._scenario = scenario
        self._listener = listener
        self._closing = ExitStack()
        self._closing.callback(self.journal.close)
        self._files = [
            self._closing.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
            for name in (TIMESERIES, ROUNDS)
        ]
        self._series = CsvWriter(self._files[0], ["step", "time", "element", "name", *scheme.columns])
        self._rounds = RoundTable(self._files[1])
        # A step that fails half way keeps the rows that it has.
        self._closing.callback(lambda: self._rounds.write(status.step))
        self._first_plan: JudgedRound | None = None
        self._totals: dict[str, Any] = {"rounds": 0, "cost": None, "unserved_kwh": 0.0, "imbalance_kwh": 0.0}
        self._violations = self._degraded_steps = 0
        self._reasons: list[str] = []
        self._losses: list[str] = []
        self._shortfalls: dict[str, None] = {}
        self._set_points: dict[str, ApplyAction] = {}

    def event(self, kind: str, node: str, detail: str, fault: int | None = None, tick: int | None = None) -> None:
        at = self.status
        self.journal.event((at.time_ms, at.step, at.round), kind, node, detail, fault, tick)
        if self._listener is not None and at.phase != "starting":
            self._listener(kind, f"{self._place()}: {describe(kind, node, detail, fault)}")

    def _place(self) -> str:
        return f"step {self.status.step}" + (f", round {self.status.round}" if self.status.round else "")

    def external_event(self, event: ExternalEvent, tick: int) -> None:
        self.event(event.kind, event.node, event.detail, event.fault, tick)
        if event.kind == "exit" and len(self._losses) < _MOST_REASONS:
            self._losses.append(f"{self._place()}: {event.node} {event.detail}")

    def faults_changed(self, started: Mapping[int, Fault], ended: Mapping[int, Fault]) -> None:
        for kind, faults in (("fault_end", ended), ("fault_start", started)):
            for number, fault in faults.items():
                self.event(kind, "", str(fault), number)

    def applied(self, name: str, action: ApplyAction) -> None:
        self._set_points[name] = action

    def reported(self, name: str, degraded: str) -> None:
        if degraded:
            self.degrade(f"{name}: {degraded}")

    def degrade(self, reason: str) -> None:
        self._shortfalls[reason] = None

    def round_row(self, name: str, row: RoundAction) -> None:
        self._rounds.report(name, row)

    def judged(self, rounds: Sequence[JudgedRound], feasible: bool) -> None:
        """Takes the hub's own figures of the step that is ending, and whether its last plans fit together."""
        self._rounds.write(self.status.step, rounds)
        if rounds and self._first_plan is None and not any(one.fallback for one in self._set_points.values()):
            self._first_plan = rounds[-1]
        # The scheme's own methods say so themselves, and their last reported plan may be one before the final one.
        if not feasible and self._scenario.has_own_method:
            self.degrade(f"the reported plans miss a shared constraint by {rounds[-1].constraint_error_kw:.4g} kW")

    def end_step(self, result: StepResult) -> None:
        at, totals = self.status, self._totals
        stamp = {"step": at.step, "time": self._scenario.time_at(at.step)}
        for row in result.rows:
            self._series.write(stamp | row)
        for file in self._files:
            file.flush()
        for name, applied in self._set_points.items():
            self.journal.set_points(name, applied.values)
        totals["rounds"] += at.round
        totals["unserved_kwh"] += float(result.unserved_kwh)
        totals["imbalance_kwh"] += float(result.imbalance_kwh)
        if result.cost is not None:
            totals["cost"] = (totals["cost"] or 0.0) + float(result.cost)
        self._violations += len(result.violations)
        for violation in result.violations:
            self.event("violation", "", violation)
        degraded = self._judge(result)
        self.journal.step(at.step, at.round, degraded, result.account)
        self.journal.flush_if_due()
        at.done = at.step + 1
        if self._listener is not None:
            rounds = counted(at.round, "round")
            self._listener("step", f"step {at.step}: {'; '.join(filter(None, [result.account, rounds]))}")

    def _judge(self, result: StepResult) -> bool:
        reasons = [*result.degraded, *result.violations, *self._shortfalls]
        if fell_back := [name for name, applied in self._set_points.items() if applied.fallback]:
            reasons.append(f"{some_of(fell_back)} used a fallback")
        self._shortfalls.clear()
        self._set_points.clear()
        if reasons:
            text = "; ".join(reasons[:4]) + (f"; and {len(reasons) - 4} more" if len(reasons) > 4 else "")
            self._degraded_steps += 1
            self.event("degraded", "", text)
            if len(self._reasons) < _MOST_REASONS:
                self._reasons.append(f"step {self.status.step}: {text}")
        return bool(reasons)

    def summary(self) -> dict[str, Any]:
        digest = self.journal.digest()
        fates, of_plant = self.journal.fates, self.plant.summary()
        if of_plant.get("objective") is None and (plan := self._first_plan) is not None:
            of_plant = of_plant | {"objective": plan.objective, "constraint_error_kw": plan.constraint_error_kw}
        return {
            "status": "degraded" if self._degraded_steps else "ok",
            "steps": self.status.done,
            "objective": None,
            **self._totals,
            "violations": self._violations,
            **of_plant,
            "messages": {"sent": fates.total(), **{fate: fates[fate] for fate in ("delivered", "dropped", "refused")}},
            "degraded_steps": self._degraded_steps,
            "reasons": self._reasons,
            "lost": self._losses,
            "digest": digest,
        }

    def close(self) -> None:
        self._closing.close()


def describe(kind: str, node: str, detail: str, fault: int | None) -> str:
    """Describes an event of the journal in a sentence."""
    verbs = {"fault_start": "starts", "fault_end": "ends", "inject": "injected", "heal": "healed"}
    if kind in verbs:
        return f"fault {fault} {verbs[kind]}: {detail}"
    if kind == "exit":
        return f"{node} {'was ' * (fault is not None)}{detail}"
    if kind == "join":
        return f"{node} joined: {detail}"
    return f"{kind}: {node}: {detail}" if node else f"{kind}: {detail}"
