"""The central entity of Hans et al.'s Algorithm 1. It knows the lines, and nothing inside a microgrid."""

from collections.abc import Collection

import numpy as np

from ...base.record import Array
from ...models.interconnected.dc_flow import DcNetwork
from ...protocol.controller import Measurement, Report, RoundReport, Send
from ...protocol.interconnected import Accept, NetworkSlice, Proposal, Target
from ...protocol.negotiation import Negotiator, Script
from .admm import AdmmUpdate, Iterate
from .projection import FeasibleExchanges

_PATIENCE = 12
"""Unanswered targets in a row after which a microgrid is planned at zero exchange."""


class NetworkOperator(Negotiator):
    def __init__(self, setup: NetworkSlice) -> None:
        super().__init__(setup)
        self._setup = setup
        self._names = setup.microgrids
        self._iteration = AdmmUpdate(setup)
        self._topology: object = None
        self._planned_step = 0
        self._standing_kw: Array | None = None
        """The exchanges agreed by all in `_planned_step`, while they may serve later steps."""

    def negotiate(self, measurement: Measurement) -> Script[None]:
        values, setup = measurement.values, self._setup
        self._learn(values["open_lines"], values["disconnected"])
        horizon, age = values["horizon"], self.step - self._planned_step
        standing_kw, self._standing_kw = self._standing_kw, None
        if standing_kw is not None and 0 < age < setup.replan_every and not measurement.round:
            rest_kw = np.zeros((len(self._names), horizon))
            rest_kw[:, : standing_kw.shape[1] - age] = standing_kw[:, age:]
            self.next_round()
            if not (yield from self._accept(rest_kw, self._connected)):
                self._standing_kw = standing_kw
                return

        self._iteration.begin(age, horizon)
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

    def _learn(self, open_lines: Collection[str], disconnected: Collection[str]) -> None:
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
        setup, iteration, parties = self._setup, self._iteration, self._parties
        iterates: dict[int, Iterate] = {}
        self._answered: dict[int, int] = {}
        silence = dict.fromkeys(parties, 0)
        trading, attempts, stopped = parties, 1, ""
        while not stopped:
            iterates[self.next_round()] = iteration.iterate
            answers = yield from self._gather(iterates, trading, attempts)
            for row in parties:
                silence[row] = 0 if row in answers else silence[row] + attempts
            ending = "deadline" if self.out_of_time else "max_rounds" if len(iterates) >= setup.max_rounds else ""
            # At a forced end there is no time to ask again, so those never heard are left out.
            patience = min(_PATIENCE, len(iterates)) if ending else _PATIENCE
            trading = [row for row in parties if silence[row] < patience]
            residuals = iteration.update(answers, self._feasible(trading))
            if residuals is None:
                self.emit(RoundReport(self.round, stopped="solver failed"))
                return np.zeros_like(iteration.iterate.target_kw), [], ["the network's problem could not be solved"]
            settled = max(residuals) <= setup.tolerance
            # A stand-in can look settled after its microgrid has died, so the last round insists on hearing all.
            confirmed = settled and (attempts > 1 or all(row in answers for row in trading))
            attempts = _PATIENCE if settled else 1
            stopped = "converged" if confirmed else ending
            rho = iterates[self.round].rho
            self.emit(RoundReport(self.round, *residuals, rho=rho, fresh_replies=len(answers), stopped=stopped))
        trouble = [] if settled else [f"the exchanges had not converged after {len(iterates)} rounds ({stopped})"]
        return iteration.result.target_kw, [row for row in parties if row not in trading], trouble

    def _gather(
        self, iterates: dict[int, Iterate], trading: Collection[int], attempts: int
    ) -> Script[dict[int, tuple[Array, Iterate]]]:
        """Each proposal that comes in this round, late ones too, with the offer that it answers."""
        iterate, awaited = iterates[self.round], {}
        for row in self._parties:
            target = Target(
                step=self.step,
                round=self.round,
                target_kw=iterate.target_kw[row],
                price_per_kwh=iterate.price_per_kwh[row],
                rho=iterate.rho,
            )
            if row in trading:
                awaited[self._names[row]] = target
            else:
                # Still asked, so that it can rejoin, but not waited for.
                self.emit(Send(self._names[row], target))
        replies = yield from self.ask(awaited, Proposal, attempts=attempts)
        answers = {}
        for row in self._parties:
            late = self.late.pop(self._names[row], None)
            reply = replies.get(self._names[row], late)
            if isinstance(reply, Proposal) and reply.round in iterates and reply.round > self._answered.get(row, -1):
                self._answered[row] = reply.round
                answers[row] = reply.exchange_kw, iterates[reply.round]
        return answers

    def _feasible(self, trading: list[int]) -> FeasibleExchanges:
        if self._exchanges is None or self._exchanges.trading.tolist() != trading:
            self._exchanges = FeasibleExchanges(self._network, trading, self._setup.terms.base_kw)
        return self._exchanges

    def _accept(self, exchange_kw: Array, rows: Collection[int]) -> Script[list[str]]:
        notices = {
            self._names[row]: Accept(step=self.step, round=self.round, target_kw=exchange_kw[row]) for row in rows
        }
        return (yield from self.close(notices))
