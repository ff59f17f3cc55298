"""The central entity of Hans et al.'s Algorithm 1. It knows the lines, and nothing inside a microgrid."""

from collections.abc import Collection

import numpy as np

from ...base.record import Array
from ...models.horizon import shifted
from ...models.interconnected.dc_flow import DcNetwork
from ...protocol.controller import Measurement, Report, RoundReport
from ...protocol.interconnected import Accept, NetworkSlice
from ...protocol.negotiation import Negotiator, Script
from .admm import AdmmUpdate
from .projection import FeasibleExchanges
from .rounds import Rounds


class NetworkOperator(Negotiator):
    """Negotiates the microgrids' exchanges by ADMM, within what the lines can carry."""

    def __init__(self, setup: NetworkSlice) -> None:
        super().__init__(setup)
        self._setup = setup
        self._names = setup.microgrids
        self._admm = AdmmUpdate(setup)
        self._topology: object = None
        self._planned_step = 0
        self._standing_kw: Array | None = None
        """The exchanges agreed by all in `_planned_step`, while they may serve later steps."""

    def negotiate(self, measurement: Measurement) -> Script[None]:
        values, setup = measurement.values, self._setup
        self._update_topology(values["open_lines"], values["disconnected"])
        horizon, age = values["horizon"], self.step - self._planned_step
        standing_kw, self._standing_kw = self._standing_kw, None
        if standing_kw is not None and 0 < age < setup.replan_every and not measurement.round:
            self.next_round()
            if not (yield from self._accept(shifted(standing_kw, age, horizon, fill=0.0), self._connected)):
                self._standing_kw = standing_kw
                return

        self._admm.begin(age, horizon)
        self._planned_step = self.step
        agreed_kw, absent, trouble = yield from self._agree()
        unconfirmed = yield from self._accept(agreed_kw, [row for row in self._connected if row not in absent])
        if values["wants_objective"]:
            rates = self._network.cost_per_hour(agreed_kw)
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

    def _agree(self) -> Script[tuple[Array, list[int], list[str]]]:
        """Step 2 of Algorithm 1. Returns p̂, the microgrids that were left out, and what went wrong."""
        admm, stopped = self._admm, ""
        rounds = Rounds(self, {self._names[row]: row for row in self._parties}, self._setup.max_rounds)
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

    def _feasible(self, trading: list[int]) -> FeasibleExchanges:
        if self._exchanges is None or self._exchanges.trading.tolist() != trading:
            self._exchanges = FeasibleExchanges(self._network, trading, self._setup.terms.base_kw)
        return self._exchanges

    def _accept(self, exchange_kw: Array, rows: Collection[int]) -> Script[list[str]]:
        notices = {
            self._names[row]: Accept(step=self.step, round=self.round, target_kw=exchange_kw[row]) for row in rows
        }
        return (yield from self.close(notices))
