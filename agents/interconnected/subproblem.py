"""One microgrid's part of Hans et al.'s Problems 1 and 2, as matrices in per unit."""

from dataclasses import dataclass

import numpy as np

from ...base.record import Array
from ...models.devices import Battery, Generator
from ...models.interconnected import per_unit
from ...models.microgrid import Schedule, Site, SiteState
from ...models.solvers.branch_and_bound import Decisions, Relaxation, search
from ...models.solvers.dense_qp import DenseQp

_CURVATURE = 1e-6
"""DAQP needs some on every variable."""
_TOLERANCE = 1e-6
_GAP = 1e-6
_LEEWAY, _LEEWAY_PENALTY = 1e-4, 4.0
"""An import that may be had cheaply, in per unit: ADMM's last error must not be worth starting a generator for."""


@dataclass(frozen=True)
class _Storage:
    """The columns and rows of one battery."""

    battery: Battery
    charge: slice
    discharge: slice | None
    """None without losses: then `charge` runs both ways."""
    energy_rows: slice
    wanted_rows: tuple[slice, slice] | None
    """`min_kwh` and `final_kwh`, each with a slack, where the battery may be unable to keep them."""


class SiteProgram:
    """The problem of one horizon's length, kept from step to step so that each solve starts from the last.

    With `rho` it is (22): commitments are relaxed and the exchange is drawn towards a target. Without, it is step 3 of
    Algorithm 1: commitments are integer and the exchange is pinned, but for a heavily penalised deviation.
    """

    def __init__(self, site: Site, terms: per_unit.PerUnit, step_hours: float, horizon: int, rho: float | None) -> None:
        self.horizon, self.rho = horizon, rho
        self._site, self._hours = site, step_hours
        ratings = [unit.max_kw for unit in site.generators] + [unit.rated_kw or 0.0 for unit in site.renewables]
        self._unit_kw = max([terms.base_kw, *ratings])
        self._price, self._leeway_kw = terms.base_price, _LEEWAY * terms.base_kw
        self._weights = terms.weights(horizon)
        self._columns: list[tuple[Array, Array, Array]] = []
        self._size = self._row_count = 0
        self._row_blocks: list[tuple[slice, list[tuple[slice, Array]], float, float]] = []
        self._differences: list[tuple[slice, slice, float]] = []
        self._eye = np.eye(horizon)

        supply: list[tuple[slice, Array]] = []
        self._balance = self._rows(supply, 0.0, 0.0, horizon)
        self._renewables = [
            self._power(0.0, -2 * unit.shortfall_cost * (unit.rated_kw or 0.0), unit.shortfall_cost)
            for unit in site.renewables
        ]
        self._generators = [self._generator(unit) for unit in site.generators]
        self._storage = [self._battery(unit) for unit in site.batteries]
        urgency = terms.urgency(horizon)
        self._unserved = self._slack(per_unit.UNSERVED_PENALTY * urgency)
        self._dumped = self._slack(per_unit.DUMP_PENALTY * urgency)
        if rho is None:
            self._inward = self._slack(per_unit.SHORT_EXPORT_PENALTY * urgency)
            self._outward = self._slack(per_unit.SURPLUS_PENALTY * urgency**2)
            self._leeway = self._slack(_LEEWAY_PENALTY * urgency)
            supply.append((self._leeway, self._eye))
        else:
            tie = site.connection
            self._inward = self._power(tie.limit_kw, tie.fee_per_kwh + tie.price_per_kwh)
            self._outward = self._power(tie.limit_kw, tie.fee_per_kwh - tie.price_per_kwh)
            self._differences.append((self._inward, self._outward, rho / 2))
        sources = [*self._renewables, *self._generators, self._unserved, self._inward]
        sources += [unit.discharge for unit in self._storage if unit.discharge]
        sinks = [*(unit.charge for unit in self._storage), self._dumped, self._outward]
        supply += [(block, self._eye) for block in sources] + [(block, -self._eye) for block in sinks]
        self._assemble()
        self._find_switches()

    def _variables(self, upper: float, linear: Array, curvature: Array) -> slice:
        self._columns.append((np.full(len(linear), upper), linear, curvature))
        self._size += len(linear)
        return slice(self._size - len(linear), self._size)

    def _power(self, most_kw: float, per_kwh: float = 0.0, quadratic: float = 0.0) -> slice:
        curvature = max(2 * quadratic * self._unit_kw / self._price, _CURVATURE)
        return self._variables(
            most_kw / self._unit_kw, self._weights * per_kwh / self._price, self._weights * curvature
        )

    def _slack(self, penalty: Array) -> slice:
        return self._variables(np.inf, penalty, np.full(len(penalty), 0.1))

    def _rows(self, terms: list[tuple[slice, Array]], lower: float, upper: float, size: int | None = None) -> slice:
        block = slice(self._row_count, self._row_count + (size or len(terms[0][1])))
        self._row_count = block.stop
        self._row_blocks.append((block, terms, lower, upper))
        return block

    def _generator(self, unit: Generator) -> slice:
        # The cheapest relaxed commitment is δ = p / max_kw, which leaves a cost per kWh and no variable.
        per_kwh = unit.cost_per_kwh + unit.running_cost_per_hour / (unit.max_kw or np.inf)
        return self._power(unit.max_kw, per_kwh, unit.quadratic_cost)

    def _battery(self, unit: Battery) -> _Storage:
        steps = np.arange(self.horizon)
        # Energy is counted in steps at unit power, which keeps Δt out of the matrix.
        kept = np.tril(unit.retention(self._hours) ** np.abs(steps[:, None] - steps))
        discharge = None
        if unit.charge_efficiency == unit.discharge_efficiency == 1:
            charge = self._power(unit.charge_kw, 0.0, unit.quadratic_cost)
            gain = [(charge, kept)]
        else:
            charge, discharge = self._power(unit.charge_kw), self._power(unit.discharge_kw)
            self._differences.append((charge, discharge, unit.quadratic_cost))
            gain = [(charge, unit.charge_efficiency * kept), (discharge, -kept / unit.discharge_efficiency)]
            if unit.charge_kw and unit.discharge_kw:
                charging = self._eye * self._unit_kw / unit.charge_kw
                discharging = self._eye * self._unit_kw / unit.discharge_kw
                self._rows([(charge, charging), (discharge, discharging)], -np.inf, 1.0)
        wanted = None
        if unit.final_kwh or (unit.min_kwh and unit.self_discharge_per_hour):
            below, short = (self._slack(np.array([per_unit.STORAGE_PENALTY])) for _ in range(2))
            last = [(block, matrix[-1:]) for block, matrix in gain]
            wanted = (
                self._rows([*gain, (below, np.ones((self.horizon, 1)))], 0.0, np.inf),
                self._rows([*last, (short, np.ones((1, 1)))], 0.0, np.inf),
            )
        return _Storage(unit, charge, discharge, self._rows(gain, 0.0, 0.0), wanted)

    def _assemble(self) -> None:
        upper, self._linear, curvature = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        hessian = np.diag(curvature)
        for first, second, quadratic in self._differences:
            difference = np.zeros((self.horizon, self._size))
            difference[:, first], difference[:, second] = self._eye, -self._eye
            hessian += difference.T * (2 * quadratic * self._unit_kw / self._price * self._weights) @ difference
        rows = np.zeros((self._row_count, self._size))
        self._lower = np.zeros(self._size + self._row_count)
        self._upper = np.concatenate([upper, np.zeros(self._row_count)])
        self._row_lower, self._row_upper = self._lower[self._size :], self._upper[self._size :]
        for block, terms, lowest, highest in self._row_blocks:
            self._row_lower[block], self._row_upper[block] = lowest, highest
            for columns, matrix in terms:
                rows[block, columns] = matrix
        self._qp = DenseQp(hessian, rows, equalities=self.horizon)

    def _find_switches(self) -> None:
        self._least, self._running = np.zeros((2, self._size))
        for unit, block in zip(self._site.generators, self._generators, strict=True):
            self._least[block] = unit.min_kw / self._unit_kw
            self._running[block] = self._weights * unit.running_cost_per_hour / (self._price * self._unit_kw)
        # Step by step, so that the search settles the near future first.
        self._switched = np.array(
            [block.start + step for step in range(self.horizon) for block in self._generators], dtype=np.intp
        )
        # Below full power, the relaxation has not paid the whole running cost.
        self._integer_from = np.where(self._running > 0, self._upper[: self._size], self._least)[self._switched]
        self._opposites = {unit.charge.start: unit.discharge.start for unit in self._storage if unit.discharge}

    def set_parameters(self, state: SiteState, pinned_kw: Array | None = None, *, firm: bool = False) -> None:
        """Sets the state and forecasts, and the pinned exchange if there is one. A `firm` one allows no deviation."""
        unit_kw, lower, upper = self._unit_kw, self._lower, self._upper
        limit_kw = self._site.connection.limit_kw * state.connected
        self._pinned_kw = np.zeros(self.horizon) if pinned_kw is None else np.clip(pinned_kw, -limit_kw, limit_kw)
        self._row_lower[self._balance] = self._row_upper[self._balance] = (state.load_kw - self._pinned_kw) / unit_kw
        if self.rho is None:
            # More than the agreed import is not to be had: the others or the lines may be at their limits.
            upper[self._inward] = np.maximum(-self._pinned_kw, 0.0) * (not firm) / unit_kw
            upper[self._leeway] = np.minimum(limit_kw - self._pinned_kw, self._leeway_kw) * (not firm) / unit_kw
        else:
            upper[self._inward] = limit_kw / unit_kw
        upper[self._outward] = (limit_kw + self._pinned_kw) * (not firm) / unit_kw
        upper[self._unserved] = np.maximum(state.load_kw, 0.0) / unit_kw
        forced_kw = sum(unit.min_kw for unit in self._site.generators) if self.rho is None else 0.0
        upper[self._dumped] = (np.maximum(-state.load_kw, 0.0) + forced_kw) / unit_kw
        for block, available_kw in zip(self._renewables, state.available_kw, strict=True):
            upper[block] = available_kw / unit_kw
        for storage, stored_kwh in zip(self._storage, state.stored_kwh, strict=True):
            self._bound_storage(storage, float(stored_kwh))
        self._qp.bound(lower, upper)

    def _bound_storage(self, storage: _Storage, stored_kwh: float) -> None:
        battery, unit_kwh = storage.battery, self._unit_kw * self._hours
        decay = battery.retention(self._hours) ** np.arange(1, self.horizon + 1)
        idle_kwh = stored_kwh * decay
        # The hard floor is one that idling keeps, so that a plan exists from any state that an error leaves.
        self._row_lower[storage.energy_rows] = (min(battery.min_kwh, stored_kwh) * decay - idle_kwh) / unit_kwh
        self._row_upper[storage.energy_rows] = (battery.capacity_kwh - idle_kwh) / unit_kwh
        if storage.wanted_rows:
            floor, final = storage.wanted_rows
            self._row_lower[floor] = (min(battery.min_kwh, stored_kwh) - idle_kwh) / unit_kwh
            self._row_lower[final] = ((battery.final_kwh or 0.0) - idle_kwh[-1]) / unit_kwh
        most_kw = np.full(self.horizon, battery.discharge_kw)
        most_kw[0] = battery.most_discharge_kw(stored_kwh, self._hours)
        if storage.discharge is None:
            self._lower[storage.charge] = -most_kw / self._unit_kw
        else:
            self._upper[storage.discharge] = most_kw / self._unit_kw

    def propose(self, target_kw: Array, price_per_kwh: Array) -> Array | None:
        """The exchange that solves (22) for p̂ and λ."""
        assert self.rho is not None
        pull = (price_per_kwh - self.rho * target_kw) * self._weights / self._price
        linear = self._linear.copy()
        linear[self._inward] += pull
        linear[self._outward] -= pull
        x = self._qp.solve(linear)
        return None if x is None else (x[self._inward] - x[self._outward]) * self._unit_kw

    def schedule(self, node_limit: int) -> Schedule | None:
        """The best plan with integer on/off decisions that the search finds."""
        return self._read(search(self._relax, node_limit, _GAP))

    def relaxed_schedule(self) -> Schedule | None:
        root = self._relax(())
        return self._read(None if root is None else root.x)

    def _relax(self, decisions: Decisions) -> Relaxation | None:
        """A decision only moves bounds and costs. It is named by its generator's or its battery's column."""
        lower, upper, linear, running = self._lower.copy(), self._upper.copy(), self._linear.copy(), 0.0
        for column, on in decisions:
            if not on:
                upper[column] = 0.0
            elif column in self._opposites:
                upper[self._opposites[column]] = 0.0
            else:
                lower[column] = self._least[column]
                linear[column] -= self._running[column] / upper[column]
                running += self._running[column]
        self._qp.bound(lower, upper)
        x = self._qp.solve(linear)
        if x is None:
            return None
        decided = {column for column, _ in decisions}
        torn = [column for column, opposite in self._opposites.items() if min(x[column], x[opposite]) > _TOLERANCE]
        power = x[self._switched]
        torn += self._switched[(power > _TOLERANCE) & (power < self._integer_from - _TOLERANCE)].tolist()
        undecided = next((column for column in torn if column not in decided), None)
        return Relaxation(self._qp.value(linear, x) + running, x, undecided)

    def _read(self, x: Array | None) -> Schedule | None:
        if x is None:
            return None
        kw = np.clip(x, self._lower[: self._size], self._upper[: self._size]) * self._unit_kw

        def table(rows: list[Array]) -> Array:
            return np.array(rows, dtype=float).reshape(-1, self.horizon)

        on = table([x[block] for block in self._generators]) > _TOLERANCE
        return Schedule(
            renewable_kw=table([kw[block] for block in self._renewables]),
            generator_kw=table([kw[block] for block in self._generators]) * on,
            generator_on=on.astype(float),
            battery_kw=table([kw[s.charge] - (kw[s.discharge] if s.discharge else 0.0) for s in self._storage]),
            shed_kw=kw[self._unserved],
            exchange_kw=self._pinned_kw + kw[self._inward] + kw[self._leeway] - kw[self._outward],
        )
