"""What the journal says of a run's steps, faults and controllers."""

import sqlite3
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from ...testbed.hub.recorder import describe

_MOST_OF_A_KIND = 25
_CHANGES = """
SELECT step, round, kind, node, detail, fault FROM events
WHERE kind IN ('fault_start', 'fault_end', 'exit', 'join') ORDER BY id
"""
_NEWEST_STEP = """
SELECT max(
    ifnull((SELECT step FROM messages ORDER BY id DESC LIMIT 1), 0),
    ifnull((SELECT step FROM events ORDER BY id DESC LIMIT 1), 0)
)
"""
# The joins at the start are no news.
_NEWS = """
SELECT step, round, kind, node, detail, fault, number FROM (
    SELECT *, row_number() OVER (PARTITION BY kind ORDER BY id) AS place, count(*) OVER (PARTITION BY kind) AS number
    FROM events WHERE kind != 'end' AND (kind != 'join' OR fault IS NOT NULL OR tick IS NOT NULL)
) WHERE place <= ? ORDER BY id
"""


@dataclass
class Interval:
    """The steps in which a fault or another condition held."""

    kind: Literal["fault", "lost", "degraded", "violation"]
    name: str
    steps: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class Event:
    """An event of the journal, as the report lists it."""

    step: int
    round: int
    kind: str
    text: str


class History:
    """A run's steps, faults and events, read from its journal."""

    def __init__(self, journal: sqlite3.Connection) -> None:
        self.roles: dict[str, str] = dict(journal.execute("SELECT name, role FROM controllers"))
        steps = journal.execute("SELECT rounds, degraded, account FROM steps ORDER BY step").fetchall()
        self.rounds: list[int] = [rounds for rounds, _, _ in steps]
        self.degraded: list[bool] = [bool(degraded) for _, degraded, _ in steps]
        self.account: str = steps[-1][2] if steps else ""
        """Of the last finished step."""
        self.begun: int = max(len(steps), journal.execute(_NEWEST_STEP).fetchone()[0] + 1)
        """The finished steps, and the one under way if it has left a trace."""
        self.down: dict[str, str] = {}
        self.intervals = self._intervals(journal)
        news = journal.execute(_NEWS, (_MOST_OF_A_KIND,)).fetchall()
        self.events = [Event(step, round_, kind, describe(kind, *rest)) for step, round_, kind, *rest, _ in news]
        self.event_counts: dict[str, int] = {row[2]: row[-1] for row in news}

    @property
    def done(self) -> int:
        return len(self.rounds)

    def _intervals(self, journal: sqlite3.Connection) -> list[Interval]:
        intervals: dict[int | str, Interval] = {}
        since: dict[int | str, int] = {}
        for step, round_, kind, node, detail, fault in journal.execute(_CHANGES):
            if kind == "exit":
                self.down[node] = detail
            elif kind == "join":
                self.down.pop(node, None)
            if node and fault is not None:
                continue
            key = node or fault
            if kind in ("fault_start", "exit"):
                fresh = Interval("lost", f"{node} {detail}") if node else Interval("fault", f"fault {fault}: {detail}")
                intervals.setdefault(key, fresh).steps.add(step)
                since.setdefault(key, step)
            elif key in since:
                # What ends before a step's first round has not touched that step.
                intervals[key].steps.update(range(since.pop(key), step + (round_ > 0)))
        for key, first in since.items():
            intervals[key].steps.update(range(first, self.begun))
        violated = {step for (step,) in journal.execute("SELECT DISTINCT step FROM events WHERE kind = 'violation'")}
        degraded = {step for step, flag in enumerate(self.degraded) if flag}
        effects = [
            Interval("degraded", "degraded steps", degraded),
            Interval("violation", "a limit was passed", violated),
        ]
        in_order = sorted(intervals, key=lambda key: key if isinstance(key, int) else inf)
        return [*(intervals[key] for key in in_order), *(interval for interval in effects if interval.steps)]
