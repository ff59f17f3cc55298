"""Microgrids whose tie lines meet in one node, where their meters are netted before the main grid bills the rest."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...base.record import Array
from ...models.plan import Tariff
from ...models.trading.settlement import balanced_trades, bill_per_hour, honoured, net_purchases
from ...protocol.messages import COORDINATOR
from ...scenarios.schemas.trading import TradingScenario
from ..base import Architecture, StepResult
from ..dispatch.plant import DispatchPlant
from ..grid import GridState
from ..set_points import check_keys, numbers
from ..true_site import balance, keep_within_limits
from .alone import AloneSimulation
from .comparison import losers


class TradingPlant(DispatchPlant):
    """The plant of the `trading` scheme."""

    def __init__(self, scenario: TradingScenario, architecture: Architecture) -> None:
        super().__init__(scenario, scenario.grid, architecture)
        self._peer_price = scenario.grid.between_peers()
        self._no_loser = scenario.settlement == "no_loser" and not self.alone
        self._baseline = None if self.alone else AloneSimulation(scenario)
        self._negotiated_kw = {name: np.zeros(scenario.length) for name in self.sites}
        self._exchange_gain = dict.fromkeys(self.sites, 0.0)
        self._paid = dict.fromkeys(self.sites, 0.0)
        self._traded_kwh = 0.0

    def begin(self, step: int, grid: GridState) -> None:
        super().begin(step, grid)
        self._payments: dict[str, float] = {}
        self._trades: list[dict[str, Any]] = []
        if self._baseline:
            self._baseline.begin(step, grid)

    def change(self, grid: GridState) -> Iterable[str]:
        if self._baseline:
            self._baseline.change(grid)
        closed = self._closed()
        noticing = list(super().change(grid))
        if not self.alone and COORDINATOR not in noticing and closed != self._closed():
            noticing.append(COORDINATOR)
        return noticing

    def _closed(self) -> list[bool]:
        return [site.connected for site in self.sites.values()]

    @property
    def _settling(self) -> bool:
        """Side payments fall due at the end of each plan's period, and of the run."""
        done = self.step + 1
        return self._no_loser and (done % self.scenario.replan_every == 0 or done == self.scenario.steps)

    def measure(self, name: str) -> dict[str, Any]:
        values = super().measure(name)
        if name == COORDINATOR:
            node = {"peer_price": self._peer_price[self.ahead], "connected": self._closed(), "settle": self._settling}
            return {**values, **node}
        if self._settling and self._baseline:
            meter = {key: self.sites[name].totals[key] for key in ("cost", "unserved_kwh")}
            return {**values, **meter, **self._baseline.meter(name)}
        return values

    def apply(self, name: str, values: Mapping[str, Any]) -> None:
        if name == COORDINATOR and self._no_loser and "payments" in values:
            self._payments = self._read_payments(values["payments"])
            values = {key: value for key, value in values.items() if key != "payments"}
        super().apply(name, values)

    def _read_payments(self, raw: object) -> dict[str, float]:
        if not isinstance(raw, Mapping):
            raise ValueError("set point payments must map each microgrid's name to what it pays")
        check_keys(raw, self.sites)
        payments = {name: float(numbers(raw, name, 1)[0]) for name in raw}
        turnover = sum(map(abs, payments.values())) + sum(abs(site.totals["cost"]) for site in self.sites.values())
        if abs(sum(payments.values())) > 1e-9 * (turnover + 1):
            raise ValueError("side payments must sum to zero")
        return payments

    def believe(self, name: str, values: Mapping[str, Any]) -> None:
        super().believe(name, values)
        reported = values.get("peer_kw")
        for site, peer_kw in reported.items() if isinstance(reported, Mapping) else [(name, reported)]:
            if site in self.sites and isinstance(peer_kw, np.ndarray):
                ahead = self._negotiated_kw[site][self.ahead]
                if peer_kw.shape == ahead.shape and np.isfinite(peer_kw).all():
                    ahead[:] = peer_kw

    def from_grid_kw(self, imports_kw: Array, tariff: Tariff) -> Array:
        return imports_kw - net_purchases(balanced_trades(imports_kw, tariff))

    def settle(self, result: StepResult) -> None:
        if self._baseline is None:
            super().settle(result)
            for row in result.rows:
                row.update(peer_kw=0.0, side_payment=0.0)
            return
        sites, hours = list(self.sites.values()), self.scenario.step_hours
        self.correct([site for site in sites if site.connected])
        for site in sites:
            if not site.connected:
                self.correct([site])
        if self.grid.outage:
            balance(sites)
        else:
            keep_within_limits(sites)
        tariff, peer_price = self.tariff().after(0, 1), self._peer_price[self.step : self.step + 1]
        exchange_kw = np.array([[site.exchange_kw] for site in sites])
        trades_kw = balanced_trades(exchange_kw, tariff)
        peer_kw = net_purchases(trades_kw)
        negotiated_kw = np.array([[kw[self.step]] for kw in self._negotiated_kw.values()])
        # Without the main grid, all that flows is traded, whatever was negotiated.
        before_kw = peer_kw if self.grid.outage else honoured(negotiated_kw, exchange_kw)
        after, before = (
            hours * bill_per_hour(exchange_kw, kw, tariff, peer_price)[:, 0] for kw in (peer_kw, before_kw)
        )
        for m, site in enumerate(sites):
            payment = self._payments.get(site.name, 0.0)
            site.finish(result, float(after[m]) + payment, peer_kw=float(peer_kw[m, 0]), side_payment=payment)
            self._exchange_gain[site.name] += float(before[m] - after[m])
            self._paid[site.name] += payment
        self._note_trades(result, trades_kw[..., 0])
        self._baseline.plant.advance()
        if self._no_loser and self.step + 1 == self.scenario.steps:
            result.degraded += self._losers()

    def _note_trades(self, result: StepResult, trades_kw: Array) -> None:
        names = list(self.sites)
        tolerance_kw = 1e-9 * max(abs(site.load_kw) for site in self.sites.values())
        self._traded_kwh += self.scenario.step_hours * float(trades_kw[trades_kw > tolerance_kw].sum())
        self._trades = [
            {"element": "trade", "name": names[n], "buyer": names[m], "trade_kw": float(trades_kw[m, n])}
            for m, n in np.argwhere(trades_kw > tolerance_kw)
        ]

    def _losers(self) -> list[str]:
        return [f"{name} {how} than it would have alone" for name, how in losers(self.scenario, self.summary()).items()]

    def advance(self) -> StepResult:
        result = super().advance()
        result.rows[-1]["peer_price"] = float(self._peer_price[self.step])
        result.rows += self._trades
        if self._trades:
            result.account += f", {sum(row['trade_kw'] for row in self._trades):,.1f} kW traded"
        return result

    def summary(self) -> dict[str, Any]:
        summary = super().summary()
        alone = (self._baseline.plant if self._baseline else self).sites
        for name, bill in summary["sites"].items():
            after = bill["cost"] - self._paid[name]
            bill["cost_before_exchange"] = after + self._exchange_gain[name]
            bill["cost_after_exchange"] = after
            bill["side_payment"] = self._paid[name]
            bill["cost_alone"] = alone[name].totals["cost"]
            bill["unserved_alone_kwh"] = alone[name].totals["unserved_kwh"]
        totals = {
            key: sum(bill[key] for bill in summary["sites"].values()) for key in ("cost_alone", "unserved_alone_kwh")
        }
        return {**summary, **totals, "traded_kwh": self._traded_kwh}
