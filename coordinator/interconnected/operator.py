"""The central entity of Hans et al.'s Algorithm 1. It knows the lines, and nothing inside a microgrid."""

from collections.abc import Collection
from dataclasses import replace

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
        relaxed_kw, agreed_kw, absent, trouble = yield from self._plan()
        unconfirmed = yield from self._accept(agreed_kw, [row for row in self._connected if row not in absent])
        if values["wants_objective"]:
            rates = self._network.cost_per_hour(relaxed_kw)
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

    def _plan(self) -> Script[tuple[Array, Array, list[int], list[str]]]:
        """Returns the relaxed exchange, the one to follow, the microgrids that were left out, and what went wrong."""
        setup = self._setup
        if setup.as_published:
            relaxed_kw, absent, trouble = yield from self._agree(setup.max_rounds)
            return relaxed_kw, relaxed_kw, absent, trouble
        # One round is kept back, to check zero exchange.
        last_round = self.round + setup.total_rounds - 1
        while True:
            relaxed_kw, absent, trouble = yield from self._agree(min(setup.max_rounds, last_round - self.round))
            try:
                return (
                    relaxed_kw,
                    (yield from self._make_integer(relaxed_kw, absent, trouble, last_round)),
                    absent,
                    trouble,
                )
            except SilenceError as silence:
                # All agree afresh, which leaves the silent out unless they are back.
                if self.round >= last_round:
                    trouble.append(f"{silence} fell silent during the search: nothing is traded")
                    return relaxed_kw, np.zeros_like(relaxed_kw), absent, trouble

    def _agree(self, max_rounds: int) -> Script[tuple[Array, list[int], list[str]]]:
        """Step 2 of Algorithm 1. Returns p̂, the microgrids that were left out, and what went wrong."""
        admm, stopped = self._admm, ""
        rounds = Rounds(self, self._rows(()), max_rounds, finds_slow_links=not self._setup.fixed_timeout)
        while not stopped:
            iterate = admm.iterate
            proposals = yield from rounds.gather(iterate)  # (22), in each microgrid
            residuals = admm.update(proposals, self._feasible(rounds.trading))  # (23) and (24)
            if residuals is None:
                self.emit(RoundReport(self.round, stopped="solver failed"))
                return np.zeros_like(iterate.target_kw), [], ["the network's problem could not be solved"]
            converged = max(residuals) <= self._setup.tolerance
            stopped = rounds.stop_reason(converged)
            self.emit(RoundReport(self.round, *residuals, None, iterate.rho, len(proposals), stopped))
        count = len(rounds.iterates)
        trouble = [] if converged else [f"the exchanges had not converged after {count} rounds ({stopped})"]
        return admm.result.target_kw, [row for row in self._parties if row not in rounds.trading], trouble

    def _make_integer(self, relaxed_kw: Array, absent: list[int], trouble: list[str], last_round: int) -> Script[Array]:
        """Returns an exchange that every microgrid can keep, and adds to `trouble` if it may be a poor one."""
        rows = self._rows(absent)
        if len(rows) < 2:
            return relaxed_kw
        self._inquiry.begin(rows, last_round)
        setup, relaxed = self._setup, replace(self._admm.result, target_kw=relaxed_kw)
        nodes = NodeSolver(setup, self._inquiry, self._network, self._feasible(list(rows.values())), relaxed)
        least_cost = setup.terms.least_cost(setup.step_hours)
        outcome = yield from CommitmentSearch(self._inquiry, nodes, relaxed, least_cost).run()
        self.emit(Report({"gap": outcome.gap}))
        if outcome.trouble:
            trouble.append(outcome.trouble)
        return outcome.exchange_kw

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
