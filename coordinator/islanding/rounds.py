"""What both islanding coordinators do in a step (Braun et al.'s Algorithm 2), and how they meet a bad network."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...base.record import Array
from ...base.text import some_of
from ...models.islanding.objective import unevenness
from ...protocol.controller import Apply, Measurement, Report, RoundReport
from ...protocol.failure_detector import FailureDetector
from ...protocol.islanding import Accept, CoordinatorSlice, Plan, Signal
from ...protocol.negotiation import PERSISTENT, Negotiator, Script
from .plans import HouseholdPlans, JointPlan
from .reserve import Reserve

_ROLL_CALLS = 20
"""At 30% loss each way, one household in a million misses that many. It joins as soon as it is heard."""
_QUORUM = 0.75
"""The share of fresh replies with which `scaled` ends a round. A household whose reply was lost has moved all the
same, so with few fresh plans Π asks again and again for a move that has been made."""

_Enough: TypeAlias = Callable[[dict[str, Plan]], bool]


@dataclass(frozen=True)
class Agreement:
    """The result of one step's negotiation."""

    joint: JointPlan
    length: int
    """Of the window that the plans cover."""
    proved: bool
    settled_round: int
    """The round from which the length stood."""
    shortfall: str = ""
    unrefuted: int = 0
    """The longest window that the search had not ruled out when it ended."""


class _RejoinedError(Exception):
    """A household that counted as a fixed load is back, so what was found without it does not hold."""


class IslandingCoordinator(Negotiator):
    """Calls the roll, lets `plan` negotiate, sets the switch, and tells each household which plan was accepted."""

    def __init__(self, setup: CoordinatorSlice, default_max_rounds: int) -> None:
        super().__init__(setup)
        self.setup = setup
        self.households = HouseholdPlans(setup.households)
        self.fresh = 0
        """How many plans the last round brought."""
        self._max_rounds = setup.max_rounds or default_max_rounds
        self._first_round = 0
        self._probe_rounds: set[int] = set()
        self._row: RoundReport | None = None
        self._due_step = 0
        self._outage = False
        # Asking again must leave most of a short step to those who do answer.
        self._patience = max(1, int(setup.deadline_ms / setup.round_timeout_ms / 6))
        self._measured_step = -1
        self._scaled = setup.on_missing == "scaled"
        self._detector = FailureDetector(min(PERSISTENT, self._patience), adaptive=True)
        self._reserve = Reserve(setup.as_published)

    @abstractmethod
    def plan(self, window: range) -> Script[Agreement]:
        """Negotiates from the plans in `households`. `window` holds the steps of the horizon that may be islanded."""

    def negotiate(self, measurement: Measurement) -> Script[None]:
        values = measurement.values
        changed = self._measured_step == self.step or values["outage"] != self._outage
        self._measured_step, self._outage = self.step, values["outage"]
        if self.step < self._due_step and not changed:
            return
        self._due_step = self.step
        self.emit(Apply({}, fallback=True))
        self._reserve.begin(values)
        yield from self._call_roll(values["horizon"])
        if not self.households.present:
            self.emit(Report(degraded="no household answered"))
            return
        window = range(*values["window"] or (0,))
        while True:
            try:
                agreement = yield from self.plan(window)
                break
            except _RejoinedError:
                self.conclude("a household rejoined")
        yield from self._close(agreement, window)

    @property
    def exhausted(self) -> bool:
        return self.round - self._first_round >= self._max_rounds or self.out_of_time

    @property
    def multiplier_step(self) -> float:
        """Stand-ins would add the same residual again and again, so `scaled` counts only the fresh share of it."""
        return min(self.fresh / max(len(self.households.present), 1), 1.0) if self._scaled else 1.0

    def review_reserve(self, reached_end: bool, settled: bool) -> Script[bool]:
        """Decides from a search's result whether the batteries must be filled.

        Returns True if the households' plans were raised for that. It takes one round, if `max_rounds` leaves one.
        """
        if raised := self._reserve.review(reached_end, settled) and self.round - self._first_round < self._max_rounds:
            yield from self.exchange(np.zeros(len(self.households.mean_kw)))
        return raised

    def exchange(self, pi_kw: Array, rho: float | None = None, *, roll_call: bool = False) -> Script[None]:
        """Runs one round: broadcasts Π and stores the new plans in `households`."""
        signal = Signal(step=self.step, round=self._open_round(), pi_kw=pi_kw, rho=rho, **self._reserve.fields)
        present = len(self.households.present)
        if not present:
            replies = yield from self._gather(signal, self.households.names, _ROLL_CALLS if roll_call else 1)
        elif self._scaled:
            replies = yield from self._retry(signal, lambda fresh: len(fresh) >= _QUORUM * present)
            present = len(self.households.present)
        else:
            replies = yield from self.ask_all(signal, self.households.present, Plan)
            if not replies:
                # A link slower than the time-out would otherwise have every round built on old plans.
                replies = yield from self._retry(signal)
        plans = self._late_plans() | replies if self.late else replies
        self.households.update(plans)
        self.fresh = len(plans)
        self._row = RoundReport(self.round, rho=rho, fresh_replies=len(replies))
        if 0 < present < len(self.households.present):
            raise _RejoinedError

    def probe(self, pi_kw: Array, refutes: Callable[[Array], bool]) -> Script[tuple[bool, bool]]:
        """One round that changes no plan. Returns whether its z̄ `refutes`, and whether every household answered."""
        signal = Signal(step=self.step, round=self._open_round(), pi_kw=pi_kw, probe=True, **self._reserve.fields)
        self._probe_rounds.add(self.round)
        # An answer can only lower Πᵀz̄, so a probe that fails with stand-ins would fail without them too.
        replies = yield from self._retry(signal, lambda fresh: not refutes(self.households.mean_with(fresh)))
        self._row = RoundReport(self.round, fresh_replies=len(replies))
        conclusive = not self._scaled or len(replies) == len(self.households.present)
        return conclusive and refutes(self.households.mean_with(replies)), len(replies) == len(self.households.names)

    def record(self, primal_kw: float, dual_kw: float, objective: float | None = None) -> None:
        """Adds to the last round's row of `rounds.csv`."""
        if self._row is not None:
            self._row.primal_residual, self._row.dual_residual, self._row.objective = primal_kw, dual_kw, objective

    def conclude(self, why: str) -> None:
        """Notes that a phase ended with the last round."""
        if self._row is not None:
            self._row.stopped = f"{self._row.stopped}; {why}" if self._row.stopped else why

    def _open_round(self) -> int:
        self._flush_row()
        return self.next_round()

    def _flush_row(self) -> None:
        if self._row is not None:
            self.emit(self._row)
            self._row = None

    def _retry(self, signal: Signal, enough: _Enough | None = None) -> Script[dict[str, Plan]]:
        """Asks those who are present. Nobody waits again for those who are given up, unless that is everyone."""
        present = self.households.present
        replies = yield from self._gather(signal, present, PERSISTENT, enough)
        if replies and len(replies) < len(present):
            kept = self._detector.unsuspected(present) if self._scaled else replies
            self.households.present = dict.fromkeys(kept)
        return replies

    def _gather(
        self, signal: Signal, parties: Collection[str], attempts: int, enough: _Enough | None = None
    ) -> Script[dict[str, Plan]]:
        """Asks up to `attempts` times. `scaled` stops once it has `enough`, and goes on if the links are lossy."""
        if not self._scaled or attempts == 1:
            return (yield from self.ask_all(signal, parties, Plan, attempts=min(attempts, self._patience)))
        replies = yield from self.ask_all(signal, parties, Plan)
        self._detector.note(parties, replies)
        for asked in range(1, self._patience):
            if len(replies) == len(parties) or self.out_of_time or (enough and enough(replies)):
                break
            missing = [name for name in parties if name not in replies]
            # A round with no reply at all is of no use, however long the silence has lasted.
            if replies or asked >= attempts:
                missing = self._detector.unsuspected(missing, attempts)
            if not missing:
                break
            replies |= yield from self.ask(dict.fromkeys(missing, signal), Plan)
            self._detector.note(missing, replies)
        return replies

    def _late_plans(self) -> dict[str, Plan]:
        late, self.late = self.late, {}
        return {
            name: plan
            for name, plan in late.items()
            if isinstance(plan, Plan)
            and plan.round > self._first_round
            and plan.round not in self._probe_rounds
            and self.households.is_news(name, plan)
        }

    def _call_roll(self, horizon: int) -> Script[None]:
        """Π = 0 asks for the plans as they stand."""
        self._first_round = self.round
        self._probe_rounds.clear()
        self._row = None
        self.households.begin(self.step, horizon)
        self._detector.reset()
        yield from self.exchange(np.zeros(horizon), roll_call=True)
        while not self.households.present and self.round - self._first_round < _ROLL_CALLS and not self.exhausted:
            yield from self.exchange(np.zeros(horizon))
        if not self.households.present:
            self.conclude("nobody answered")
            self._flush_row()

    def _close(self, agreement: Agreement, window: range) -> Script[None]:
        self._flush_row()
        joint, islanded = agreement.joint, window[: agreement.length]
        self.households.settle(joint)
        self._reserve.cut_short |= self.exhausted and bool(agreement.shortfall)
        # If time ran out before the length was settled, the switch stays open until the batteries fall short.
        unsettled = self.out_of_time and agreement.unrefuted > agreement.length and not self.setup.as_published
        self.emit(Apply({"reconnect_step": None if unsettled else self.step + islanded.stop} if window else {}))
        belief: dict[str, object] = {"unevenness": unevenness(joint.mean_kw, islanded, self.setup.target_kw)}
        if window:
            proved = agreement.proved and len(joint.rounds) == len(self.households.names)
            belief |= {"islanding_steps": agreement.length, "proved": proved, "rounds": agreement.settled_round}
        self.emit(Report(belief, degraded=agreement.shortfall))
        notices = {
            round_: Accept(step=self.step, round=self.round, plan_round=round_) for round_ in joint.rounds.values()
        }
        unconfirmed = yield from self.close({name: notices[round_] for name, round_ in joint.rounds.items()})
        if silent := [name for name in self.households.names if name not in joint.rounds]:
            self.emit(Report(degraded=f"no plan came from {some_of(silent, 5)}"))
        if unconfirmed:
            self.emit(Report(degraded=f"the accepted plan was not acknowledged by {some_of(unconfirmed, 5)}"))
        if not (silent or unconfirmed):
            self._due_step = self.step + self.setup.replan_every
