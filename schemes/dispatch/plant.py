"""Microgrids, each on a tie line of its own to the main grid."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...base.record import Array
from ...models.devices import LIMIT_TOLERANCE
from ...models.plan import Tariff
from ...protocol.messages import COORDINATOR
from ...scenarios.schemas.microgrid import GridPrices, MicrogridScenario
from ..base import Architecture, Plant, StepResult
from ..coupling import Assessment, Coupling
from ..grid import GridState
from ..set_points import check_keys
from ..true_site import TrueSite, keep_within_limits, site_summary
from .corrections import correct_set_points


class DispatchPlant(Plant):
    """The plant of the `dispatch` scheme."""

    def __init__(self, scenario: MicrogridScenario, prices: GridPrices, architecture: Architecture) -> None:
        self.scenario = scenario
        self.central, self.alone = architecture == "central", architecture == "alone"
        self.sites = {microgrid.name: TrueSite(scenario, microgrid) for microgrid in scenario.microgrids}
        self._prices = prices
        self._objective: float | None = None

    def begin(self, step: int, grid: GridState) -> None:
        self.step, self.grid = step, grid
        self._planned_cost: dict[str, float] = {}
        for site in self.sites.values():
            site.begin(step, grid)

    def change(self, grid: GridState) -> Iterable[str]:
        before, self.grid = self.tariff(), grid
        news = not before.agrees_with(self.tariff(), 0)
        all_notice = news if self.alone else before.outage[0] != grid.outage
        noticing = [name for name, site in self.sites.items() if site.change(grid) or all_notice]
        if self.central:
            return [COORDINATOR] if news or noticing else []
        return [*noticing, COORDINATOR] if news and not self.alone else noticing

    @property
    def ahead(self) -> slice:
        return slice(self.step, self.step + self.scenario.horizon_at(self.step))

    def tariff(self) -> Tariff:
        outage = np.array(self.grid.expected_outage(self.step, self.scenario.horizon_at(self.step)), dtype=float)
        return Tariff(
            self._prices.import_price.values[self.ahead], self._prices.export_price.values[self.ahead], outage
        )

    def measure(self, name: str) -> dict[str, Any]:
        if name != COORDINATOR:
            terms = vars(self.tariff()) if self.alone else {}
            return {**self.sites[name].measure(), "grid_up": not self.grid.outage, **terms}
        if self.central:
            return {**vars(self.tariff()), "sites": {site: self.measure(site) for site in self.sites}}
        return vars(self.tariff())

    def apply(self, name: str, values: Mapping[str, Any]) -> None:
        if name != COORDINATOR:
            self.sites[name].apply(values)
            return
        check_keys(values, ("sites",) if self.central else ())
        orders = values.get("sites", {})
        if not isinstance(orders, Mapping) or not all(isinstance(order, Mapping) for order in orders.values()):
            raise ValueError("set point sites must map each microgrid's name to its set points")
        check_keys(orders, self.sites)
        for site, order in orders.items():
            self.sites[site].apply(order)

    def believe(self, name: str, values: Mapping[str, Any]) -> None:
        if isinstance(cost := values.get("objective"), int | float):
            self._planned_cost[name] = cost

    def plan_coupling(self) -> Coupling:
        peak_kw = sum(float(np.abs(site.load_kw.values[self.ahead]).max()) for site in self.scenario.microgrids)
        return Coupling(self.sites, self._assess, LIMIT_TOLERANCE * (peak_kw or 1.0))

    def _assess(self, rounds: Sequence[Array]) -> list[Assessment]:
        """The main grid's bill, and the most that is planned to cross its meters while it is down."""
        tariff, hours = self.tariff(), self.scenario.step_hours
        return [
            Assessment(hours * float(tariff.cost_per_hour(kw).sum()), float(np.abs(kw * tariff.outage).max()))
            for kw in (self.from_grid_kw(imports_kw, tariff) for imports_kw in rounds)
        ]

    def from_grid_kw(self, imports_kw: Array, tariff: Tariff) -> Array:
        """Returns the part of each microgrid's import that the main grid supplies."""
        return imports_kw

    def advance(self) -> StepResult:
        planners = [COORDINATOR] if self.central else list(self.sites)
        if self._objective is None and all(name in self._planned_cost for name in planners):
            self._objective = sum(self._planned_cost[name] for name in planners)
        result = StepResult()
        for site in self.sites.values():
            site.start()
            if not site.controlled:
                result.degraded.append(f"{site.name} ran without set points")
        self.settle(result)
        tariff = self.tariff()
        grid_kw = 0.0 if self.grid.outage else sum(row["exchange_kw"] for row in result.rows)
        prices = {"import_price": float(tariff.import_price[0]), "export_price": float(tariff.export_price[0])}
        up = int(not self.grid.outage)
        result.rows.append({"element": "grid", "name": "grid", "exchange_kw": grid_kw, "connected": up, **prices})
        flow = f"{'importing' if grid_kw >= 0 else 'exporting'} {abs(grid_kw):,.1f} kW"
        result.account = flow if up else "the main grid is down"
        if result.unserved_kwh:
            result.account += f", {result.unserved_kwh:,.1f} kWh unserved"
        return result

    def settle(self, result: StepResult) -> None:
        """Balances the microgrids, bills them and finishes their step."""
        sites, tariff = list(self.sites.values()), self.tariff().after(0, 1)
        for site in sites:
            self.correct([site])
        keep_within_limits(sites)
        for site in sites:
            if self.grid.outage:
                site.hold(0.0)
            site.finish(result, self.scenario.step_hours * float(tariff.cost_per_hour(np.array([site.exchange_kw]))[0]))

    def correct(self, joined: Sequence[TrueSite]) -> None:
        if joined and not self.scenario.tuning.as_published:
            correct_set_points(joined, self.tariff(), self.scenario.step_hours)

    def summary(self) -> dict[str, Any]:
        return {"objective": self._objective, **site_summary(list(self.sites.values()))}
