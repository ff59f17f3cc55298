"""Works out each round's objective and constraint error from the plans that the sites report."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np

from ...base.record import Array
from ...schemes.base import Plant
from ...schemes.coupling import Coupling


@dataclass(frozen=True)
class JudgedRound:
    """The sites' newest plans as they stood at the end of a round. The fields are columns of `rounds.csv`."""

    round: int
    objective: float
    constraint_error_kw: float
    bytes: int
    """Sent in this step so far, counted for each receiver."""
    time_ms: float
    """From the step's start to the newest of the plans."""


@dataclass(frozen=True)
class _Snapshot:
    round: int
    imports_kw: Array
    own_costs: float
    bytes: int
    time_ms: float


class Judge:
    """Keeps each site's newest plan in the step, and a snapshot of all of them for each round."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._coupling: Coupling | None = None
        self._plans: dict[str, tuple[Array, float]] = {}
        self._snapshots: list[_Snapshot] = []
        self._newest_ms = 0.0
        self._changed = False

    def expects(self, name: str) -> bool:
        """Whether this controller is one of the sites whose plans are judged."""
        self._coupling = self._coupling or self._plant.plan_coupling()
        return self._coupling is not None and name in self._coupling.sites

    def take(self, name: str, plan: Mapping[str, Any], horizon: int, time_ms: float) -> None:
        """Stores a plan. Raises `ValueError` for a malformed one, which may come from a user's controller."""
        if not self.expects(name):
            raise ValueError("only a site can report a plan" if self._coupling else "this scheme judges no plans")
        import_kw, cost = plan["import_kw"], plan["cost"]
        if not isinstance(import_kw, np.ndarray) or import_kw.shape != (horizon,):
            raise ValueError(f"a plan's import_kw needs a number for each of the {horizon} steps of the horizon")
        if not (np.isfinite(import_kw).all() and isfinite(cost)):
            raise ValueError("the plan holds a number that is not finite")
        self._plans[name] = import_kw, cost
        self._newest_ms, self._changed = time_ms, True

    def close_round(self, round_: int, sent_bytes: int) -> None:
        """Takes a snapshot, if every site has reported a plan and one of them is new."""
        if not self._changed or self._coupling is None or len(self._plans) < len(self._coupling.sites):
            return
        self._changed = False
        plans = [self._plans[name] for name in self._coupling.sites]
        imports_kw = np.array([import_kw for import_kw, _ in plans])
        imports_kw = imports_kw.sum(axis=0, keepdims=True) if self._coupling.only_sum else imports_kw
        own_costs = sum(cost for _, cost in plans)
        self._snapshots.append(_Snapshot(round_, imports_kw, own_costs, sent_bytes, self._newest_ms))

    def end_step(self) -> tuple[list[JudgedRound], bool]:
        """Returns the step's rounds, and whether its last plans keep the shared constraints."""
        snapshots, self._snapshots = self._snapshots, []
        self._plans.clear()
        self._coupling, self._changed = None, False
        if not snapshots or (coupling := self._plant.plan_coupling()) is None:
            return [], True
        assessments = coupling.assess([snapshot.imports_kw for snapshot in snapshots])
        rounds = [
            JudgedRound(one.round, one.own_costs + found.shared_cost, found.error_kw, one.bytes, one.time_ms)
            for one, found in zip(snapshots, assessments, strict=True)
        ]
        return rounds, rounds[-1].constraint_error_kw <= coupling.tolerance_kw
