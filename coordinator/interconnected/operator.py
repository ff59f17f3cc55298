"""The central entity of Hans et al.'s Algorithm 1. It knows the lines, and nothing inside a microgrid."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...base.record import Array
from ...models.horizon import shifted
from ...models.interconnected.dc_flow import DcNetwork
from ...protocol.controller import Measurement, Report, RoundReport
from ...protocol.interconnected import Accept, NetworkSlice
from ...protocol.negotiation import Negotiator, Script
from .admm import AdmmUpdate
from .inquiry import Inquiry, LimitError, SilenceError
from .nodes import NodeSolver
from .projection import FeasibleExchanges
from .rounds import Rounds
from .search import CommitmentSearch


@dataclass
class _Agreement:
    """The outcome of one step's negotiation."""

    relaxed_kw: Array
    agreed_kw: Array
    """The exchange to follow."""
    absent: list[int]
    """The rows of the microgrids that were left out."""
    trouble: list[str]
    converged: bool


class NetworkOperator(Negotiator):
    """Negotiates the microgrids' exchanges by ADMM, within what the lines can carry."""

    def __init__(self, setup: NetworkSlice) -> None:
        super().__init__(setup)
        self._setup = setup
        self._names = setup.microgrids
        self._admm = AdmmUpdate(setup)
        self._inquiry = Inquiry(self)
        self._topology: object = None
        self._planned_step = 0
        self._standing_kw: Array | None = None
        """The exchanges agreed by all in `_planned_step`, while they may serve later steps."""

    def negotiate(self, measurement: Measurement) -> Script[None]:
        values, setup = measurement.values, self._setup
        self._update_topology(values["open_lines"], values["disconnected"])
        horizon, age = values["horizon"], self.step - self._planned_step
        standing_kw, self._standing_kw = self._standing_kw, None
        due = not 0 < age < setup.replan_every or measurement.round
        if standing_kw is not None and not due and (yield from self._confirm(shifted(standing_kw, age, horizon, 0.0))):
            self._standing_kw = standing_kw
            return

        self._admm.begin(age, horizon)
        self._planned_step = self.step
        agreement = yield from (self._agree(setup.max_rounds) if setup.as_published else self._agree_and_search())
        agreed_kw, absent, trouble = agreement.agreed_kw, agreement.absent, agreement.trouble
        unconfirmed = yield from self._accept(agreed_kw, [row for row in self._connected if row not in absent])
        if values["wants_objective"]:
            rates = self._network.cost_per_hour(agreement.relaxed_kw)
            self.emit(Report({"objective": float(setup.terms.discounts(horizon) @ rates) * setup.step_hours}))
        if absent:
            trouble.append(f"{', '.join(self._names[row] for row in absent)} fell silent: planned at zero exchange")
        if unconfirmed:
            trouble.append(f"{', '.join(unconfirmed)} did not acknowledge the agreed exchange")
        for sentence in trouble:
            self.emit(Report(degraded=sentence))
        if not trouble:
            self._standing_kw = agreed_kw

    def _update_topology(self, open_lines: Collection[str], disconnected: Collection[str]) -> None:
        if (open_lines, disconnected) != self._topology:
            self._topology = open_lines, disconnected
            self._network = DcNetwork(self._names, self._setup.lines, open_lines)
            self._connected = [row for row, name in enumerate(self._names) if name not in disconnected]
            parts = ([row for row in part if row in self._connected] for part in self._network.parts)
            # A microgrid with nobody to trade with has nothing to negotiate.
            self._parties = sorted(row for part in parts if len(part) > 1 for row in part)
            self._exchanges: FeasibleExchanges | None = None
            self._standing_kw = None

    def _agree_and_search(self) -> Script[_Agreement]:
        # One round is kept back, to check zero exchange.
        last_round = self.round + self._setup.total_rounds - 1
        while True:
            agreement = yield from self._agree(min(self._setup.max_rounds, last_round - self.round))
            try:
                yield from self._search(agreement, last_round)
            except SilenceError as silence:
                if self.round < last_round:
                    continue  # All agree afresh, which leaves the silent out unless they are back.
                agreement.agreed_kw = np.zeros_like(agreement.relaxed_kw)
                agreement.trouble.append(f"{silence} fell silent during the search: nothing is traded")
            return agreement

    def _agree(self, max_rounds: int) -> Script[_Agreement]:
        """Step 2 of Algorithm 1."""
        admm, stopped = self._admm, ""
        rounds = Rounds(self, self._rows(()), max_rounds, finds_slow_links=not self._setup.fixed_timeout)
        while not stopped:
            iterate = admm.iterate
            proposals = yield from rounds.gather(iterate)  # (22), in each microgrid
            residuals = admm.update(proposals, self._feasible(rounds.trading))  # (23) and (24)
            if residuals is None:
                self.emit(RoundReport(self.round, stopped="solver failed"))
                zero_kw = np.zeros_like(iterate.target_kw)
                return _Agreement(zero_kw, zero_kw, [], ["the network's problem could not be solved"], False)
            converged = max(residuals) <= self._setup.tolerance
            stopped = rounds.stop_reason(converged)
            self.emit(RoundReport(self.round, *residuals, None, iterate.rho, len(proposals), stopped))
        count = len(rounds.iterates)
        trouble = [] if converged else [f"the exchanges had not converged after {count} rounds ({stopped})"]
        absent = [row for row in self._parties if row not in rounds.trading]
        return _Agreement(admm.result.target_kw, admm.result.target_kw, absent, trouble, converged)

    def _search(self, agreement: _Agreement, last_round: int) -> Script[None]:
        """Replaces the agreed exchange by one that every microgrid can keep with integer on/off decisions."""
        setup, rows = self._setup, self._rows(agreement.absent)
        if len(rows) < 2:
            return
        self._inquiry.begin(rows, last_round)
        relaxed = replace(self._admm.result, target_kw=agreement.relaxed_kw)
        nodes = NodeSolver(setup, self._inquiry, self._network, self._feasible(list(rows.values())), relaxed)
        search = CommitmentSearch(self._inquiry, nodes, relaxed, setup)
        outcome = yield from search.run(converged=agreement.converged)
        self.emit(Report({"gap": outcome.gap}))
        agreement.agreed_kw = outcome.exchange_kw
        if outcome.trouble:
            agreement.trouble.append(outcome.trouble)

    def _confirm(self, standing_kw: Array) -> Script[bool]:
        """Whether an earlier step's agreement can still be kept, and all have acknowledged it again."""
        self.next_round()
        if not self._setup.as_published:
            self._inquiry.begin(self._rows(()), self.round)
            try:
                verdicts = yield from self._inquiry.check(standing_kw)
            except (SilenceError, LimitError):
                return False
            if any(verdict.cost is None or verdict.unserved_kw for verdict in verdicts):
                return False
        return not (yield from self._accept(standing_kw, self._connected))

    def _rows(self, absent: Collection[int]) -> dict[str, int]:
        return {self._names[row]: row for row in self._parties if row not in absent}

    def _feasible(self, trading: list[int]) -> FeasibleExchanges:
        if self._exchanges is None or self._exchanges.trading.tolist() != trading:
            self._exchanges = FeasibleExchanges(self._network, trading, self._setup.terms.base_kw)
        return self._exchanges

    def _accept(self, exchange_kw: Array, rows: Collection[int]) -> Script[list[str]]:
        notices = {
            self._names[row]: Accept(step=self.step, round=self.round, target_kw=exchange_kw[row]) for row in rows
        }
        return (yield from self.close(notices))
