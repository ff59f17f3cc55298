"""Hans et al.'s Problems 1 and 2 in one piece, written apart from the distributed code as a check on it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from ...base.record import Array
from ...models.devices import Battery, Generator
from ...models.interconnected.per_unit import DUMP_PENALTY, STORAGE_PENALTY, UNSERVED_PENALTY
from ...models.microgrid import Schedule, Site, SiteState
from ...protocol.interconnected import CentralSlice


@dataclass
class _Devices:
    """The cvxpy variables of one microgrid."""

    renewables: list[Any] = field(default_factory=list)
    generators: list[Any] = field(default_factory=list)
    batteries: list[Any] = field(default_factory=list)
    unserved: Any = None
    exchange: Any = None


class GlobalProblem:
    """The problem of one horizon and topology, in per unit. States and forecasts are parameters.

    With `integer` its switches are binary. Without, they lie between bounds: 0 and 1 relax them, equal ones fix them.
    """

    def __init__(self, setup: CentralSlice, horizon: int, open_lines: Collection[str], *, integer: bool) -> None:
        self._setup, self._horizon, self._integer = setup, horizon, integer
        self._kw, self._price = setup.terms.base_kw, setup.terms.base_price
        self._inputs: dict[tuple[object, ...], Any] = {}
        self._constraints: list[Any] = []
        self._linear: list[Any] = []
        self._squares: list[Any] = []
        self._penalties: list[Any] = []
        self.switches: list[Any] = []
        self._ranges: list[tuple[Any, Any]] = []
        self._devices = [self._microgrid(index, site) for index, site in enumerate(setup.sites)]
        self._network(open_lines)
        weights = setup.terms.weights(horizon)
        cost = weights @ sum(self._linear) + sum(self._penalties)
        cost += sum(cp.sum_squares(cp.multiply(np.sqrt(weights), term)) for term in self._squares)
        self.problem = cp.Problem(cp.Minimize(cost), self._constraints)

    def _input(self, *key: object) -> Any:
        self._inputs[key] = cp.Parameter(self._horizon)
        return self._inputs[key]

    def _power(self, most: Any) -> Any:
        power = cp.Variable(self._horizon, nonneg=True)
        self._constraints.append(power <= most)
        return power

    def _switch(self, steps: int) -> Any:
        switch = cp.Variable(steps, boolean=self._integer)
        self.switches.append(switch)
        if not self._integer:
            lowest, highest = cp.Parameter(steps), cp.Parameter(steps)
            self._ranges.append((lowest, highest))
            self._constraints += [switch >= lowest, switch <= highest]
        return switch

    def _square(self, cost: float, power: Any) -> None:
        if cost:
            self._squares.append(np.sqrt(cost * self._kw / self._price) * power)

    def _microgrid(self, index: int, site: Site) -> _Devices:
        devices, tie = _Devices(), site.connection
        for number, renewable in enumerate(site.renewables):
            devices.renewables.append(self._power(self._input(index, "available", number)))
            self._square(renewable.shortfall_cost, (renewable.rated_kw or 0.0) / self._kw - devices.renewables[-1])
        devices.generators = [self._generator(unit) for unit in site.generators]
        devices.batteries = [self._battery(unit, index, number) for number, unit in enumerate(site.batteries)]
        limit = self._input(index, "limit")
        bought, sold = self._power(limit), self._power(limit)
        devices.exchange = bought - sold
        self._linear.append((tie.price_per_kwh * devices.exchange + tie.fee_per_kwh * (bought + sold)) / self._price)
        devices.unserved, dumped = self._power(self._input(index, "demand")), self._power(self._input(index, "dump"))
        urgency = self._setup.terms.urgency(self._horizon)
        self._penalties.append(urgency @ (UNSERVED_PENALTY * devices.unserved + DUMP_PENALTY * dumped))
        supply = sum(devices.renewables) + sum(devices.generators) - sum(devices.batteries) + devices.exchange
        self._constraints.append(supply + devices.unserved - dumped == self._input(index, "load"))
        return devices

    def _generator(self, unit: Generator) -> Any:
        on = self._switch(self._horizon) if unit.min_kw or unit.running_cost_per_hour else np.ones(self._horizon)
        power = self._power(unit.max_kw / self._kw * on)
        self._constraints.append(power >= unit.min_kw / self._kw * on)
        self._linear.append((unit.running_cost_per_hour / self._kw * on + unit.cost_per_kwh * power) / self._price)
        self._square(unit.quadratic_cost, power)
        return power

    def _battery(self, unit: Battery, index: int, number: int) -> Any:
        hours, kw = self._setup.step_hours, self._kw
        charge, discharge = self._power(unit.charge_kw / kw), self._power(self._input(index, "discharge", number))
        if unit.charge_efficiency * unit.discharge_efficiency < 1 and unit.charge_kw and unit.discharge_kw:
            charging, discharging = charge * (kw / unit.charge_kw), discharge * (kw / unit.discharge_kw)
            direction = self._switch(1)
            self._constraints += [
                charging + discharging <= 1,
                charging[0] <= direction,
                discharging[0] <= 1 - direction,
            ]
        stored = cp.Variable(self._horizon)
        before = np.eye(self._horizon, k=-1) @ stored + self._input(index, "start", number)
        gain = unit.charge_efficiency * charge - discharge / unit.discharge_efficiency
        self._constraints += [
            stored == unit.retention(hours) * before + hours * gain,
            stored >= self._input(index, "floor", number),
            stored <= unit.capacity_kwh / kw,
        ]
        wanted = self._input(index, "wanted", number)
        if unit.min_kwh and unit.self_discharge_per_hour:
            self._penalties.append(STORAGE_PENALTY / hours * cp.pos(cp.max(wanted - stored)))
        if unit.final_kwh:
            self._penalties.append(STORAGE_PENALTY / hours * cp.pos(unit.final_kwh / kw - stored[-1]))
        if reward := self._setup.terms.storage_reward(self._horizon):
            self._penalties.append(-reward / hours * stored[-1])
        self._square(unit.quadratic_cost, charge - discharge)
        return charge - discharge

    def _network(self, open_lines: Collection[str]) -> None:
        """By phase angles. A balance at every bus is a balance in every connected part."""
        names, closed = self._setup.microgrids, [line for line in self._setup.lines if line.name not in open_lines]
        angle = {name: cp.Variable(self._horizon) for name in names}
        arriving: dict[str, Any] = dict.fromkeys(names, 0.0)
        stiffest = max((line.susceptance for line in closed), default=1.0)
        for line in closed:
            source, sink = line.between
            flow = line.susceptance / stiffest * (angle[source] - angle[sink])
            arriving[source], arriving[sink] = arriving[source] - flow, arriving[sink] + flow
            if line.limit_kw is not None:
                self._constraints += [flow <= line.limit_kw / self._kw, flow >= -line.limit_kw / self._kw]
            self._square(line.quadratic_cost, flow)
        self._constraints += [each.exchange == arriving[name] for name, each in zip(names, self._devices, strict=True)]

    def set_parameters(
        self, states: Sequence[SiteState], fixed: Sequence[Array] | None = None, *, relaxed: bool = False
    ) -> None:
        """Sets the states and forecasts, and the values of the switches if they are `fixed`."""
        hours, steps = self._setup.step_hours, np.arange(self._horizon)
        values: dict[tuple[object, ...], Any] = {}
        for index, (site, state) in enumerate(zip(self._setup.sites, states, strict=True)):
            forced_kw = 0.0 if relaxed else sum(unit.min_kw for unit in site.generators)
            values[index, "load"] = state.load_kw
            values[index, "demand"] = np.maximum(state.load_kw, 0)
            values[index, "dump"] = np.maximum(-state.load_kw, 0) + forced_kw
            values[index, "limit"] = site.connection.limit_kw * state.connected
            for number, available_kw in enumerate(state.available_kw):
                values[index, "available", number] = available_kw
            for number, (unit, stored_kwh) in enumerate(zip(site.batteries, state.stored_kwh, strict=True)):
                now_kw, least_kwh = unit.most_discharge_kw(stored_kwh, hours), min(unit.min_kwh, stored_kwh)
                values[index, "discharge", number] = np.where(steps == 0, now_kw, unit.discharge_kw)
                values[index, "start", number] = stored_kwh * (steps == 0)
                values[index, "floor", number] = least_kwh * unit.retention(hours) ** (steps + 1)
                values[index, "wanted", number] = least_kwh
        for key, value in values.items():
            self._inputs[key].value = np.broadcast_to(value / self._kw, self._horizon)
        for number, (lowest, highest) in enumerate(self._ranges):
            lowest.value = np.zeros(lowest.shape) if fixed is None else fixed[number]
            highest.value = np.ones(highest.shape) if fixed is None else fixed[number]

    def cost(self) -> float:
        """Of the last solution: discounted, in money, without penalties."""
        rates = sum(term.value for term in self._linear) + sum(term.value**2 for term in self._squares)
        return self.money(float(self._setup.terms.discounts(self._horizon) @ rates))

    def money(self, per_unit: float) -> float:
        return float(per_unit) * self._setup.step_hours * self._kw * self._price

    def schedules(self) -> list[Schedule]:
        def table(powers: Sequence[Any]) -> Array:
            return np.array([power.value * self._kw for power in powers], dtype=np.float64).reshape(-1, self._horizon)

        plans = []
        for site, devices in zip(self._setup.sites, self._devices, strict=True):
            generator_kw = table(devices.generators)
            least_kw = np.array([max(unit.min_kw / 2, 1e-6 * unit.max_kw) for unit in site.generators])
            on = (generator_kw > least_kw[:, None]).astype(float)
            shed_kw, exchange_kw = table([devices.unserved, devices.exchange])
            plans.append(
                Schedule(
                    table(devices.renewables), generator_kw * on, on, table(devices.batteries), shed_kw, exchange_kw
                )
            )
        return plans
