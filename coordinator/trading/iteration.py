"""Silva-Rodriguez and Li's Algorithm 2: the microgrids take turns, and the multipliers follow the mismatch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...base.record import Array
from ...models.plan import Tariff
from ...protocol.controller import RoundReport
from ...protocol.negotiation import Script
from ...protocol.trading import VARIANTS, CostedOffer, MarketSlice
from .admm import AdmmState
from .caller import Caller
from .choices import Choice
from .methods import RULES, RoundOutcome, Scale
from .rounds import Rounds

_MATCHED = 1e-3
"""As a share of the tie lines' size."""


class Iteration:
    """The ADMM iteration of one negotiation. `values` is the coordinator's measurement."""

    def __init__(self, caller: Caller, setup: MarketSlice, values: Mapping[str, Any]) -> None:
        self._caller, self._setup = caller, setup
        self._tariff, self._limits_kw = Tariff.read(values), np.array(list(setup.limits_kw.values()))
        self.terms = {**vars(self._tariff), "peer_price": values["peer_price"]}
        self.rule = RULES[setup.method](setup, Scale.of(self._limits_kw, self._tariff, setup.step_hours))
        self._admm = AdmmState(len(self._limits_kw), len(self._tariff.outage))
        self._rounds = Rounds(caller, setup, self.terms, values["connected"])
        self.price_per_kwh: Array = values["peer_price"]
        """An estimate of the price that clears the market if on/off decisions may be fractions."""

    def run(self) -> Script[str]:
        """Returns how it stopped short of agreement, if it did."""
        setup, admm, rule, rounds = self._setup, self._admm, self.rule, self._rounds
        reason = cut = ""
        while not (reason or cut):
            rho, relaxed, before_kw = rule.rho, rule.relaxed, [kw.copy() for kw in self._watched_kw]
            yield from rounds.take_turns(admm, rho, relaxed)  # Lines 3 to 5
            residuals = admm.update(rho * rounds.multiplier_step)  # Lines 6 to 12
            if relaxed:
                self.price_per_kwh = self.terms["peer_price"] + admm.mean_multiplier()
            if admm.rounds == 1:
                rule.scale = Scale.of(self._limits_kw, self._tariff, setup.step_hours, admm.exchange_kw)
            moved_kw = min(float(np.linalg.norm(kw - old)) for kw, old in zip(self._watched_kw, before_kw, strict=True))
            cost = float(admm.cost.sum())
            complete = bool((rounds.fresh | rounds.given_up).all())
            reason = rule.stop_reason(RoundOutcome(residuals, moved_kw, cost, self.stranded_kw, complete))
            reason = "nobody answers" if rounds.given_up.all() else reason
            cut = "out of time" if rounds.out_of_time else "max_rounds" if admm.rounds == rule.max_rounds else ""
            stopped = reason or cut or ("relaxed phase is over" if relaxed and not rule.relaxed else "")
            objective = cost if VARIANTS[setup.method].offer is CostedOffer else None
            fresh = int(rounds.fresh.sum())
            self._caller.emit(RoundReport(self._caller.round, *residuals, objective, rho, fresh, stopped))
        # A rule that counts rounds or watches the objective can stop while the trades are far apart.
        if reason and residuals.primal <= max(setup.tolerance or 0.0, _MATCHED * rule.scale.power_kw):
            return ""
        return f"({reason or cut}), {residuals.primal:.3g} kW apart"

    @property
    def out_of_time(self) -> bool:
        return self._rounds.out_of_time

    @property
    def stranded_kw(self) -> Array:
        """The sum of the tie flows in each step without the main grid."""
        stranded_kw: Array = self._admm.exchange_kw.sum(axis=0) * self._tariff.outage
        return stranded_kw

    @property
    def _watched_kw(self) -> list[Array]:
        """The plans rest if any of these does. With the trades at rest, tie flows only move between equal plans."""
        admm = self._admm
        return [admm.exchange_kw] if self._setup.as_published else [admm.exchange_kw, admm.buy_kw]

    def offers(self) -> dict[str, Choice]:
        """The last offers. A microgrid that has made none, and was not given up, has round 0 for its plan alone."""
        admm = self._admm
        return {
            name: Choice(admm.offer_round[m], admm.exchange_kw[m].copy())
            for m, name in enumerate(self._setup.limits_kw)
            if admm.offer_round[m] or not self._rounds.given_up[m]
        }
