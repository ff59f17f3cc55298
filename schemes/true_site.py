"""One microgrid's true devices in a plant, and the primary control that balances one or several of them.

In each step a plant calls `begin`, `measure` and `apply` as needed, then `start` on every site, `hold` or `balance`
to settle the flows, and `finish`.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..base.record import Array
from ..models.devices import LIMIT_TOLERANCE
from ..models.microgrid import UNCAPPED_KW, Schedule, SiteState
from ..scenarios.base import Scenario
from ..scenarios.schemas.microgrid import Microgrid
from .base import StepResult
from .forecast import forecast
from .grid import GridState
from .primary_control import Resource, primary_control, share
from .set_points import check_keys, numbers

SITE_COLUMNS = {
    "load_kw": "The load, served or not",
    "unserved_kw": "Load that was shed or could not be served",
    "renewable_kw": "Output of all renewables",
    "curtailed_kw": "Renewable power left unused, and any surplus that nothing could take",
    "generator_kw": "Output of all generators",
    "generators_on": "How many generators ran",
    "battery_kw": "Power into all batteries; negative when they discharge",
    "stored_kwh": "Energy in all batteries at the step's end",
    "exchange_kw": "Flow on the tie line; an import is positive",
    "imbalance_kw": "Power that primary control took up because the set points did not balance",
    "connected": "1 if the tie line was closed, else 0",
    "cost": "The microgrid's cost in this step",
}

_DROOP: tuple[Resource, ...] = ("battery", "generator")
_RESOURCES: tuple[Resource, ...] = (*_DROOP, "renewable", "load", "dump")


class TrueSite:
    """The true devices of one microgrid."""

    def __init__(self, scenario: Scenario, microgrid: Microgrid) -> None:
        self.name = microgrid.name
        self.site = site = microgrid.site()
        self.stored_kwh = np.array([battery.initial_kwh for battery in site.batteries], dtype=float)
        self.was_on = np.array([generator.initially_on for generator in site.generators], dtype=float)
        self.totals = dict.fromkeys(
            ("cost", "import_kwh", "export_kwh", "renewable_kwh", "thermal_kwh", "unserved_kwh"), 0.0
        )
        """The site's entry in the summary's `sites`."""
        self._scenario = scenario
        self._load = microgrid.load_kw.values
        self._critical = None if microgrid.critical_kw is None else microgrid.critical_kw.values
        self._available = [entry.available_kw.values for entry in microgrid.renewables]
        self._rated_kw = np.array([np.inf if unit.rated_kw is None else unit.rated_kw for unit in site.renewables])
        self._min_kw: Array = np.array([generator.min_kw for generator in site.generators], dtype=float)
        self._max_kw: Array = np.array([generator.max_kw for generator in site.generators], dtype=float)
        self.begin(0, GridState())

    def begin(self, step: int, grid: GridState) -> None:
        self._step = step
        self._ordered: dict[str, Array] | None = None
        self.connected, self._working = self._condition(grid)

    def change(self, grid: GridState) -> bool:
        """Whether the site notices the change: its tie line or one of its renewables switched."""
        before = self.connected, self._working
        self.connected, self._working = self._condition(grid)
        return before != (self.connected, self._working)

    def _condition(self, grid: GridState) -> tuple[bool, list[bool]]:
        working = [not grid.renewable_out(self.name, unit.source) for unit in self.site.renewables]
        return not grid.disconnected(self.name), working

    def measure(self) -> dict[str, Any]:
        """The fields of an `SiteState`."""

        def expect(truth: Array, key: str) -> Array:
            return forecast(self._scenario, truth, self._step, f"{self.name}/{key}")

        load_kw = expect(self._load, "load")
        # The same key gives the critical part the load's own forecast errors.
        critical_kw = load_kw if self._critical is None else np.minimum(expect(self._critical, "load"), load_kw)
        available_kw = np.zeros((len(self._available), len(load_kw)))
        for index, truth in enumerate(self._available):
            if self._working[index]:
                available_kw[index] = np.clip(expect(truth, f"renewable{index}"), 0, self._rated_kw[index])
        state = self.stored_kwh, self.was_on, self.connected, tuple(self._working)
        return vars(SiteState(load_kw, np.maximum(critical_kw, 0), available_kw, *state))

    def apply(self, values: Mapping[str, Any]) -> None:
        """Takes the keys of `Schedule.set_points`. Those left out are 0, but renewables are then not capped."""
        check_keys(values, Schedule.__dataclass_fields__)
        generators, renewables = len(self.was_on), len(self._available)
        counts = {"generator_kw": generators, "battery_kw": len(self.stored_kwh), "shed_kw": 1, "exchange_kw": 1}
        counts |= {"generator_on": generators, "renewable_kw": renewables}
        ordered = {key: numbers(values, key, count) for key, count in counts.items()}
        running = ordered["generator_on"] > 0.5 if "generator_on" in values else ordered["generator_kw"] > 0
        ordered["generator_on"] = running.astype(float)
        if "renewable_kw" not in values:
            ordered["renewable_kw"] = np.full(renewables, UNCAPPED_KW)
        self._ordered = ordered

    @property
    def controlled(self) -> bool:
        """Whether any set points came in this step."""
        return self._ordered is not None

    @property
    def limit_kw(self) -> float:
        return self.site.connection.limit_kw if self.connected else 0.0

    @property
    def exchange_kw(self) -> float:
        """What the site draws through its tie line as its devices stand. Valid after `start`."""
        supply_kw = self.renewable_kw.sum() + self.generator_kw.sum() - self.battery_kw.sum()
        return float(self.load_kw - self.unserved_kw + self._dumped_kw - supply_kw)

    @property
    def optional_kw(self) -> float:
        """The part of the true load that is not critical. Valid after `start`."""
        if self._critical is None:
            return 0.0
        return max(self.load_kw - max(float(self._critical[self._step]), 0.0), 0.0)

    def start(self) -> None:
        """Puts the devices at their set points, as far as their limits allow.

        Without set points the batteries idle, and generators that ran go on at their minimum.
        """
        if self._ordered is None:
            self.apply({"generator_on": self.was_on, "generator_kw": self.was_on * self._min_kw})
            ordered, self._ordered = self._ordered, None
        else:
            ordered = self._ordered
        assert ordered is not None
        hours, batteries = self._scenario.step_hours, list(zip(self.site.batteries, self.stored_kwh, strict=True))
        self._violations: list[str] = []
        self._imbalance_kw = self._dumped_kw = 0.0
        self.load_kw = float(self._load[self._step])
        self.unserved_kw = min(max(float(ordered["shed_kw"][0]), 0.0), max(self.load_kw, 0.0))
        now_kw = np.array([truth[self._step] for truth in self._available])
        self.available_kw: Array = np.clip(now_kw, 0, self._rated_kw) * self._working
        self.renewable_kw: Array = np.clip(ordered["renewable_kw"], 0, self.available_kw)
        self.on: Array = ordered["generator_on"]
        self.generator_kw: Array = self._limited(
            "generator", ordered["generator_kw"], self.on * self._min_kw, self.on * self._max_kw, self._max_kw
        )
        self._lowest_kw: Array = np.array([-battery.most_discharge_kw(stored, hours) for battery, stored in batteries])
        self._highest_kw: Array = np.array([battery.most_charge_kw(stored, hours) for battery, stored in batteries])
        rating_kw = np.array([max(battery.charge_kw, battery.discharge_kw) for battery, _ in batteries])
        self.battery_kw: Array = self._limited(
            "battery", ordered["battery_kw"], self._lowest_kw, self._highest_kw, rating_kw
        )
        tie_kw = np.array([self.site.connection.limit_kw])
        allowed_kw = self._limited("connection", ordered["exchange_kw"], -tie_kw, tie_kw, tie_kw)
        self.ordered_exchange_kw = float(allowed_kw[0]) if self.connected else 0.0

    def _limited(self, device: str, ordered_kw: Array, low_kw: Array, high_kw: Array, rating_kw: Array) -> Array:
        allowed_kw: Array = np.clip(ordered_kw, low_kw, high_kw)
        for index in np.flatnonzero(np.abs(ordered_kw - allowed_kw) > LIMIT_TOLERANCE * rating_kw + 1e-9):
            self._violations.append(
                f"{device} {index} of {self.name} was set to {ordered_kw[index]:.6g} kW, "
                f"outside {low_kw[index] + 0:.6g} to {high_kw[index]:.6g} kW"
            )
        return allowed_kw

    def start_generator(self, index: int) -> None:
        """Primary control starts an idle generator, at its minimum."""
        starting = np.arange(len(self.on)) == index
        self.on = np.where(starting, 1.0, self.on)
        self.generator_kw = np.where(starting, self._min_kw, self.generator_kw)
        self._imbalance_kw += float(self._min_kw[index])

    def hold(self, exchange_kw: float, *, last_resort: bool = True) -> None:
        """The site's own primary control brings its tie flow to `exchange_kw`.

        With `last_resort=False` only storage and generators move, and what they cannot do stays on the tie line.
        """
        deficit, resources = self.exchange_kw > exchange_kw, _RESOURCES if last_resort else _DROOP
        sign, headroom_kw = 1 if deficit else -1, partial(self.headroom_kw, deficit=deficit)
        for move in primary_control(deficit, resources, lambda: sign * (self.exchange_kw - exchange_kw), headroom_kw):
            self.move(*move, deficit)

    def headroom_kw(self, resource: Resource, deficit: bool) -> Array:
        """How far each device of one kind can move to cover a deficit, or to take up a surplus."""
        if resource == "battery":
            return self.battery_kw - self._lowest_kw if deficit else self._highest_kw - self.battery_kw
        if resource == "generator":
            return self.on * (self._max_kw - self.generator_kw if deficit else self.generator_kw - self._min_kw)
        if resource == "renewable":
            return self.available_kw - self.renewable_kw if deficit else self.renewable_kw
        if resource == "load":
            return np.array([max(self.load_kw, 0.0) - self.unserved_kw if deficit else self.unserved_kw])
        return np.array([float(self.generator_kw.sum()) + max(-self.load_kw, 0.0) - self._dumped_kw])

    def move(self, resource: Resource, moved_kw: Array, deficit: bool) -> None:
        supplied_kw = moved_kw if deficit else -moved_kw
        if resource == "battery":
            self.battery_kw = self.battery_kw - supplied_kw
        elif resource == "generator":
            self.generator_kw = self.generator_kw + supplied_kw
        elif resource == "renewable":
            self.renewable_kw = self.renewable_kw + supplied_kw
        elif resource == "load":
            self.unserved_kw += float(supplied_kw[0])
        else:
            self._dumped_kw += float(moved_kw[0])
        if resource in _DROOP:
            self._imbalance_kw += float(supplied_kw.sum())

    def finish(self, result: StepResult, bill: float = 0.0, **columns: float) -> None:
        """Moves the devices on and adds the site to `result`. `bill` is money that the scheme adds to its cost."""
        site, hours, exchange_kw = self.site, self._scenario.step_hours, self.exchange_kw
        # Solvers leave rounding errors, which must not read as a blackout.
        size_kw = max(abs(self.load_kw), site.connection.limit_kw * 1e-3, float(self._max_kw.sum()))
        unserved_kw = self.unserved_kw if self.unserved_kw > 1e-6 * size_kw else 0.0
        rate = site.connection.cost_per_hour(exchange_kw) + (site.shed_cost_per_kwh or 0.0) * unserved_kw
        rate += sum(unit.cost_per_hour(kw) for unit, kw in zip(site.renewables, self.renewable_kw, strict=True))
        rate += sum(unit.cost_per_hour(kw) for unit, kw in zip(site.batteries, self.battery_kw, strict=True))
        cost = bill + hours * rate
        for unit, kw, on, was_on in zip(site.generators, self.generator_kw, self.on, self.was_on, strict=True):
            cost += hours * unit.cost_per_hour(kw, bool(on)) + unit.start_cost * (on > was_on)
        self.was_on = self.on
        self.stored_kwh = np.array(
            [
                min(max(battery.stored_after(stored, max(kw, 0.0), max(-kw, 0.0), hours), 0.0), battery.capacity_kwh)
                for battery, stored, kw in zip(site.batteries, self.stored_kwh, self.battery_kw, strict=True)
            ]
        )
        row = {
            "load_kw": self.load_kw,
            "unserved_kw": unserved_kw,
            "renewable_kw": float(self.renewable_kw.sum()),
            "curtailed_kw": float((self.available_kw - self.renewable_kw).sum()) + self._dumped_kw,
            "generator_kw": float(self.generator_kw.sum()),
            "generators_on": int(self.on.sum()),
            "battery_kw": float(self.battery_kw.sum()),
            "stored_kwh": float(self.stored_kwh.sum()),
            "exchange_kw": exchange_kw,
            "imbalance_kw": abs(self._imbalance_kw),
            "connected": int(self.connected),
            "cost": float(cost),
        }
        result.rows.append({"element": "microgrid", "name": self.name, **row, **columns})
        result.cost = (result.cost or 0.0) + row["cost"]
        result.unserved_kwh += hours * unserved_kw
        result.imbalance_kwh += hours * row["imbalance_kw"]
        result.violations += self._violations
        critical_kw = self.load_kw if self._critical is None else min(self._critical[self._step], self.load_kw)
        short_kw = unserved_kw - (self.load_kw - max(critical_kw, 0.0))
        if unserved_kw and short_kw > 1e-5 * size_kw:
            result.degraded.append(f"{self.name} left {short_kw:.4g} kW of its critical load unserved")
        self.totals["cost"] += row["cost"]
        self.totals["import_kwh"] += hours * max(exchange_kw, 0.0)
        self.totals["export_kwh"] += hours * max(-exchange_kw, 0.0)
        self.totals["renewable_kwh"] += hours * row["renewable_kw"]
        self.totals["thermal_kwh"] += hours * row["generator_kw"]
        self.totals["unserved_kwh"] += hours * unserved_kw


def keep_within_limits(sites: Sequence[TrueSite]) -> None:
    """Each site takes up what its tie line cannot carry. A stiff grid takes the rest."""
    for site in sites:
        site.hold(min(max(site.exchange_kw, -site.limit_kw), site.limit_kw))


def balance(sites: Sequence[TrueSite]) -> None:
    """Brings the tie flows of sites that are joined to each other, and to no grid, to a sum of zero.

    All storage moves first, then all running generators, each in proportion to its headroom and within its site's
    tie line. Only importers lose load and only exporters are curtailed.
    """
    keep_within_limits(sites)
    deficit = sum(site.exchange_kw for site in sites) > 0
    sign = 1 if deficit else -1

    def drawn_kw() -> Array:
        return np.array([sign * site.exchange_kw for site in sites])

    def headroom_kw(resource: Resource) -> Array:
        may_reverse = resource in (*_DROOP, "renewable" if deficit else "load")
        line_kw: Array = drawn_kw() + [site.limit_kw * may_reverse for site in sites]
        least_kw: Array = np.minimum(line_kw, [site.headroom_kw(resource, deficit).sum() for site in sites])
        return least_kw

    for resource, shares_kw in primary_control(deficit, _RESOURCES, lambda: float(drawn_kw().sum()), headroom_kw):
        for site, share_kw in zip(sites, shares_kw.tolist(), strict=True):
            site.move(resource, share(share_kw, site.headroom_kw(resource, deficit)), deficit)


def site_summary(sites: Sequence[TrueSite]) -> dict[str, Any]:
    """`renewable_kwh`, `thermal_kwh` and `sites` of the summary."""
    return {
        **{key: sum(site.totals[key] for site in sites) for key in ("renewable_kwh", "thermal_kwh")},
        "sites": {site.name: dict(site.totals) for site in sites},
    }
