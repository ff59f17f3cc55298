"""The true microgrids and the DC flows between them."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from ...base.record import Array
from ...models.devices import LIMIT_TOLERANCE
from ...models.interconnected.dc_flow import DcNetwork
from ...models.interconnected.set_points import SPILL
from ...protocol.messages import COORDINATOR
from ...scenarios.schemas.interconnected import InterconnectedScenario
from ..base import Architecture, Plant, StepResult
from ..coupling import Assessment, Coupling
from ..grid import GridState
from ..reserve import call_reserve
from ..set_points import check_keys, numbers
from ..true_site import TrueSite, balance, site_summary
from .per_unit import per_unit_of


class NetworkPlant(Plant):
    """The plant of the `interconnected` scheme."""

    def __init__(self, scenario: InterconnectedScenario, architecture: Architecture) -> None:
        self._scenario = scenario
        self._sites = {microgrid.name: TrueSite(scenario, microgrid) for microgrid in scenario.microgrids}
        self._central, self._alone = architecture == "central", architecture == "alone"
        self._planners = [*([] if self._central else self._sites), *([] if self._alone else [COORDINATOR])]
        self._tolerance_kw = LIMIT_TOLERANCE * per_unit_of(scenario).base_kw
        self._open_lines: frozenset[str] | None = None
        self._objective: float | None = None
        self._gap: float | None = None
        self._bound: float | None = None
        self._reserve_starts = 0
        self._totals = dict.fromkeys(("transmission_cost", "unavoidable_cost", "deviation_kwh", "mismatch_kwh"), 0.0)

    def begin(self, step: int, grid: GridState) -> None:
        self._step = step
        self._reports: dict[str, dict[str, float | None]] = {name: {} for name in self._planners}
        self._spill_kw: dict[str, float] = {}
        for site in self._sites.values():
            site.begin(step, grid)
        self._switch(grid)

    def change(self, grid: GridState) -> Iterable[str]:
        before = self._topology()
        noticed = [name for name, site in self._sites.items() if site.change(grid)]
        self._switch(grid)
        # A microgrid that lost a renewable may be unable to keep its exchange, so that too reopens the negotiation.
        if noticed or self._topology() != before:
            noticed.append(COORDINATOR)
        return [name for name in noticed if name in self._planners]

    def _switch(self, grid: GridState) -> None:
        if grid.open_lines != self._open_lines:
            self._open_lines = grid.open_lines
            self._network = DcNetwork(list(self._sites), self._scenario.lines, grid.open_lines)

    def _topology(self) -> dict[str, Any]:
        return {
            "open_lines": sorted(self._open_lines or ()),
            "disconnected": [name for name, site in self._sites.items() if not site.connected],
        }

    def measure(self, name: str) -> Mapping[str, Any]:
        if name != COORDINATOR:
            seen = self._sites[name].measure()
        else:
            seen = {**self._topology(), "horizon": self._scenario.horizon_at(self._step)}
            if self._central:
                seen["microgrids"] = {name: site.measure() for name, site in self._sites.items()}
        return {**seen, "wants_objective": self._objective is None}

    def apply(self, name: str, values: Mapping[str, Any]) -> None:
        if name != COORDINATOR:
            self._set(name, values)
            return
        if not self._central:
            raise ValueError("the coordinator has no devices")
        check_keys(values, self._sites)
        for site, set_points in values.items():
            if not isinstance(set_points, Mapping):
                raise ValueError(f"the set points of {site} must be a mapping")
            self._set(site, set_points)

    def _set(self, name: str, values: Mapping[str, Any]) -> None:
        spill_kw = float(numbers(values, SPILL, 1)[0])
        self._sites[name].apply({key: value for key, value in values.items() if key != SPILL})
        self._spill_kw[name] = spill_kw

    def believe(self, name: str, values: Mapping[str, Any]) -> None:
        for key, value in values.items():
            self._reports[name][key] = float(value) if isinstance(value, int | float) and isfinite(value) else None

    def plan_coupling(self) -> Coupling:
        return Coupling(self._sites, self._assess, self._tolerance_kw * len(self._sites))

    def _assess(self, rounds: Sequence[Array]) -> list[Assessment]:
        """The lines' discounted cost; and how far a connected part is from balance, or a line past its limit."""
        network, hours = self._network, self._scenario.step_hours
        discounts = self._scenario.discount ** np.arange(rounds[0].shape[1])
        found = []
        for imports_kw in rounds:
            mismatch_kw = max(np.abs(imports_kw[part].sum(axis=0)).max() for part in network.parts)
            overload_kw = (np.abs(network.flows_kw(imports_kw)) - network.limit_kw[:, None]).max(initial=0.0)
            cost = hours * float(discounts @ network.cost_per_hour(imports_kw))
            found.append(Assessment(cost, float(max(mismatch_kw, overload_kw))))
        return found

    def advance(self) -> StepResult:
        result, hours, sites = StepResult(), self._scenario.step_hours, list(self._sites.values())
        for site in sites:
            site.start()
            self._spill(site)
            site.hold(site.ordered_exchange_kw, last_resort=False)
        # A microgrid with no set points has agreed to nothing, so its primary control holds its tie line at zero.
        joined = [site.controlled and not self._alone for site in sites]
        parts = [[sites[bus] for bus in part if joined[bus]] for part in self._network.parts]
        parts += [[site] for bus, site in enumerate(sites) if not joined[bus]]
        for part in filter(None, parts):
            self._balance(part, result)
        for site in sites:
            deviation_kw = self._reports.get(site.name, {}).get("deviation_kw") or 0.0
            self._totals["deviation_kwh"] += hours * abs(deviation_kw)
            for unit, available_kw in zip(site.site.renewables, site.available_kw, strict=True):
                self._totals["unavoidable_cost"] += hours * unit.cost_per_hour(float(available_kw))
            known = len(result.degraded)
            site.finish(result, ordered_exchange_kw=site.ordered_exchange_kw, deviation_kw=deviation_kw)
            if site.unserved_kw <= self._negligible_kw([site]):
                # What ADMM's tolerance leaves unserved is counted, but is no broken duty.
                del result.degraded[known:]
        self._carry(sites, result)
        self._take_beliefs()
        traded_kw = sum(max(site.exchange_kw, 0.0) for site in sites)
        result.account = f"{traded_kw if traded_kw > self._tolerance_kw else 0:.3g} kW traded"
        if self._open_lines:
            result.account += f", {', '.join(sorted(self._open_lines))} open"
        return result

    def _spill(self, site: TrueSite) -> None:
        """A microgrid spills what it was set to, as far as it has that surplus. Its dump load takes its minimums."""
        most_kw = sum(unit.min_kw for unit in site.site.generators) + max(-site.load_kw, 0.0)
        surplus_kw = min(site.ordered_exchange_kw - site.exchange_kw, most_kw)
        if (spill_kw := min(self._spill_kw.get(site.name, 0.0), surplus_kw)) > 0:
            site.move("dump", np.array([spill_kw]), deficit=False)

    def _balance(self, sites: list[TrueSite], result: StepResult) -> None:
        mismatch_kw = sum(site.ordered_exchange_kw for site in sites)
        self._totals["mismatch_kwh"] += self._scenario.step_hours * abs(mismatch_kw)
        if abs(mismatch_kw) > self._tolerance_kw * len(sites):
            names = ", ".join(site.name for site in sites)
            result.degraded.append(f"the exchanges set by {names} add up to {mismatch_kw:+.4g} kW instead of zero")
        if started := call_reserve(sites, self._negligible_kw(sites)):
            self._reserve_starts += len(started)
            for site in sites:
                if site.name in started:
                    site.hold(site.ordered_exchange_kw, last_resort=False)
        balance(sites)

    def _negligible_kw(self, sites: list[TrueSite]) -> float:
        load_kw = sum(max(site.load_kw, 0.0) for site in sites)
        return min(self._tolerance_kw, LIMIT_TOLERANCE * load_kw or np.inf)

    def _carry(self, sites: list[TrueSite], result: StepResult) -> None:
        flows_kw = self._network.flows_kw(np.array([site.exchange_kw for site in sites]))
        for line, flow_kw in zip(self._scenario.lines, flows_kw.tolist(), strict=True):
            cost = self._scenario.step_hours * line.quadratic_cost * flow_kw**2
            self._totals["transmission_cost"] += cost
            result.cost = (result.cost or 0.0) + cost
            closed = line.name not in (self._open_lines or ())
            result.rows.append(
                {"element": "line", "name": line.name, "flow_kw": flow_kw + 0.0, "connected": int(closed), "cost": cost}
            )
            if line.limit_kw is not None and abs(flow_kw) - line.limit_kw > (
                LIMIT_TOLERANCE * line.limit_kw or self._tolerance_kw
            ):
                result.violations.append(
                    f"line {line.name} carried {abs(flow_kw):.6g} kW, over its limit of {line.limit_kw:.6g} kW"
                )

    def _take_beliefs(self) -> None:
        shares = [share for belief in self._reports.values() if (share := belief.get("objective")) is not None]
        if self._objective is None and len(shares) == len(self._planners):
            self._objective = sum(shares)
        if (gap := self._reports.get(COORDINATOR, {}).get("gap")) is not None:
            self._gap = max(self._gap or 0.0, gap)
        if self._step == 0:
            self._bound = self._reports.get(COORDINATOR, {}).get("bound")

    def summary(self) -> dict[str, Any]:
        gap = {"central_gap": self._gap, "central_bound": self._bound} if self._central else {"search_gap": self._gap}
        return {
            "objective": self._objective,
            **site_summary(list(self._sites.values())),
            **self._totals,
            "reserve_starts": self._reserve_starts,
            **gap,
        }
