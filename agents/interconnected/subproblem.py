"""One microgrid's part of Hans et al.'s Problems 1 and 2, as matrices in per unit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
LEEWAY, _LEEWAY_PENALTY = 1e-4, 4.0
"""An import that may be had cheaply, in per unit: ADMM's last error must not be worth starting a generator for."""
_ROUNDING_PRICE = 0.2
"""A guess at what it costs to move a kWh to another source, as a share of the base price."""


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


@dataclass(frozen=True)
class Fraction:
    """An on/off decision that a relaxed plan leaves open."""

    switch: int
    leans_on: bool
    doubt: float
    """A rough cost of rounding it the nearer way."""


class PricedPlan(NamedTuple):
    """An integer plan, with its discounted cost and its penalties, both in money."""

    schedule: Schedule
    cost: float
    penalty: float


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
        self._price, self._leeway_kw = terms.base_price, LEEWAY * terms.base_kw
        self._weights, self._storage_reward = terms.weights(horizon), terms.storage_reward(horizon)
        self._columns: list[tuple[Array, Array, Array]] = []
        self._size = self._row_count = 0
        self._row_blocks: list[tuple[slice, list[tuple[slice, Array]], float, float]] = []
        self._differences: list[tuple[slice, slice, float]] = []
        self._slacks: list[slice] = []
        self._eye = np.eye(horizon)
        self._money = self._unit_kw * self._price * step_hours
        """What one unit of the objective is worth."""
        idle_per_hour = sum(unit.cost_per_hour(0.0) for unit in site.renewables)
        self._constant: float = idle_per_hour * float(self._weights.sum()) * step_hours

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
            self._short_export_penalty = per_unit.SHORT_EXPORT_PENALTY * urgency
            self._inward = self._slack(self._short_export_penalty)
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
        self._slacks.append(self._variables(np.inf, penalty, np.full(len(penalty), 0.1)))
        return self._slacks[-1]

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
        for storage in self._storage:
            self._linear -= self._storage_reward * rows[storage.energy_rows][-1]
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
        self._switched_step = np.repeat(np.arange(self.horizon), len(self._generators))
        self._opposites = {unit.charge.start: unit.discharge.start for unit in self._storage if unit.discharge}

    def set_parameters(
        self, state: SiteState, pinned_kw: Array | None = None, *, firm: bool = False, binding: bool = False
    ) -> None:
        """Sets the state and forecasts, and the pinned exchange if there is one. A `firm` one allows no deviation.

        A `binding` exchange comes first, as it does for `central`: the microgrid would rather shed load than export
        less, and it dumps what a generator's minimum forces on it.
        """
        unit_kw, upper = self._unit_kw, self._upper
        limit_kw = self._site.connection.limit_kw * state.connected
        self._pinned_kw = np.zeros(self.horizon) if pinned_kw is None else np.clip(pinned_kw, -limit_kw, limit_kw)
        self._row_lower[self._balance] = self._row_upper[self._balance] = (state.load_kw - self._pinned_kw) / unit_kw
        if self.rho is None:
            # More than the agreed import is not to be had: the others or the lines may be at their limits.
            upper[self._inward] = np.maximum(-self._pinned_kw, 0.0) * (not firm) / unit_kw
            self._linear[self._inward] = self._short_export_penalty * (2 if binding else 1)
            upper[self._leeway] = np.minimum(limit_kw - self._pinned_kw, self._leeway_kw) * (not firm) / unit_kw
        else:
            upper[self._inward] = limit_kw / unit_kw
        upper[self._outward] = (limit_kw + self._pinned_kw) * (not firm) / unit_kw
        if binding and self.rho is None:
            upper[self._outward] = np.minimum(upper[self._outward], self._leeway_kw / unit_kw)
        upper[self._unserved] = np.maximum(state.load_kw, 0.0) / unit_kw
        forced_kw = sum(unit.min_kw for unit in self._site.generators) if binding or self.rho is None else 0.0
        upper[self._dumped] = (np.maximum(-state.load_kw, 0.0) + forced_kw) / unit_kw
        for block, available_kw in zip(self._renewables, state.available_kw, strict=True):
            upper[block] = available_kw / unit_kw
        for storage, stored_kwh in zip(self._storage, state.stored_kwh, strict=True):
            self._bound_storage(storage, float(stored_kwh))
        self._binding = binding
        self._decided: Decisions | None = None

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

    def propose(self, target_kw: Array, price_per_kwh: Array, decisions: Decisions = ()) -> Array | None:
        """The solution of (22) for p̂ and λ."""
        assert self.rho is not None
        self._decide(decisions)
        pull = (price_per_kwh - self.rho * target_kw) * self._weights / self._price
        linear = self._decided_linear.copy()
        linear[self._inward] += pull
        linear[self._outward] -= pull
        return self._qp.solve(linear)

    def proposed_kw(self, x: Array) -> Array:
        return (x[self._inward] - x[self._outward]) * self._unit_kw

    def proposed_cost(self, x: Array) -> float:
        """The cost of the last proposal's plan, without ADMM's own terms."""
        assert self.rho is not None
        proximal = self.rho / 2 * self._hours * float(self._weights @ self.proposed_kw(x) ** 2)
        return self._value(x) * self._money + self._constant - proximal

    def fraction(self, x: Array, steps: int) -> Fraction | None:
        """The decision of the first `steps` steps that is furthest from integer in the last proposal, if any."""
        found = [
            Fraction(column, bool(x[column] > x[opposite]), 0.1 * min(x[column], x[opposite]) * self._money)
            for column, opposite in self._opposites.items()
            if min(x[column], x[opposite]) > _TOLERANCE
        ]
        torn = self._torn(x) & (self._switched_step < steps)
        for column, step in zip(self._switched[torn].tolist(), self._switched_step[torn].tolist(), strict=True):
            moved = _ROUNDING_PRICE * self._weights[step]
            off = moved * x[column]
            on = self._running[column] * (1 - x[column] / self._upper[column])
            on += moved * max(self._least[column] - x[column], 0.0)
            found.append(Fraction(column, bool(on < off), min(on, off) * self._money))
        return max(found, key=lambda fraction: fraction.doubt, default=None)

    def commitments(self, x: Array) -> Array:
        """A row for each generator and a column for each step: 1 where it gives any power, else 0."""
        return (x[self._switched] > _TOLERANCE).astype(float).reshape(self.horizon, len(self._generators)).T

    def decisions(self, on: Array, steps: Iterable[int]) -> Decisions:
        """Fixes the generators as in `on`, in each of `steps`."""
        return tuple(
            (block.start + step, bool(on[number, step]))
            for step in steps
            for number, block in enumerate(self._generators)
            if self._least[block.start] or self._running[block.start]
        )

    def schedule(self, node_limit: int, guess: Decisions = ()) -> PricedPlan | None:
        """The best plan with integer on/off decisions that the search finds."""
        best = search(self._relax, node_limit, _GAP, guess)
        if best is None:
            return None
        tie_per_hour = [self._site.connection.cost_per_hour(kw) for kw in self._pinned_kw]
        total = best.cost * self._money + self._constant + self._hours * float(self._weights @ tie_per_hour)
        penalty = max(sum(float(self._linear[block] @ best.x[block]) for block in self._slacks) * self._money, 0.0)
        return PricedPlan(
            self._read(self._without_leeway(best.x) if self._binding else best.x), total - penalty, penalty
        )

    def _without_leeway(self, x: Array) -> Array:
        """Keeps the first step's exchange exactly, unless only the leeway serves all load.

        The leeways of several microgrids would otherwise add up on a line that is at its limit.
        """
        leeways, shed = (self._leeway.start, self._outward.start), self._unserved.start
        if max(x[column] for column in leeways) <= _TOLERANCE:
            return x
        closed = tuple((column, False) for column in leeways)
        exact = self._relax(self.decisions(self.commitments(x), range(self.horizon)) + closed)
        if exact is None or exact.undecided is not None or x[shed] <= _TOLERANCE < exact.x[shed]:
            return x
        return exact.x

    def relaxed_schedule(self) -> Schedule | None:
        root = self._relax(())
        return None if root is None else self._read(root.x)

    def _decide(self, decisions: Decisions) -> None:
        """A decision only moves bounds and costs. It is named by its generator's or its battery's column."""
        if decisions == self._decided:
            return
        lower, upper, linear, running = self._lower.copy(), self._upper.copy(), self._linear.copy(), 0.0
        self._open = np.ones(self._size, dtype=bool)
        for column, on in decisions:
            self._open[column] = False
            if not on:
                upper[column] = 0.0
            elif column in self._opposites:
                upper[self._opposites[column]] = 0.0
            else:
                lower[column] = self._least[column]
                linear[column] -= self._running[column] / (upper[column] or np.inf)
                running += self._running[column]
        self._qp.bound(lower, upper)
        self._decided, self._decided_linear, self._decided_running = decisions, linear, running

    def _value(self, x: Array) -> float:
        return self._qp.value(self._decided_linear, x) + self._decided_running

    def _torn(self, x: Array) -> NDArray[np.bool_]:
        power = x[self._switched]
        return (power > _TOLERANCE) & (power < self._integer_from - _TOLERANCE) & self._open[self._switched]

    def _relax(self, decisions: Decisions) -> Relaxation | None:
        self._decide(decisions)
        x = self._qp.solve(self._decided_linear)
        if x is None:
            return None
        torn = [column for column, opposite in self._opposites.items() if min(x[column], x[opposite]) > _TOLERANCE]
        torn += self._switched[self._torn(x)].tolist()
        return Relaxation(self._value(x), x, next((column for column in torn if self._open[column]), None))

    def _read(self, x: Array) -> Schedule:
        kw = np.clip(x, self._lower[: self._size], self._upper[: self._size]) * self._unit_kw

        def table(rows: list[Array]) -> Array:
            return np.array(rows, dtype=float).reshape(-1, self.horizon)

        on = self.commitments(x)
        return Schedule(
            renewable_kw=table([kw[block] for block in self._renewables]),
            generator_kw=table([kw[block] for block in self._generators]) * on,
            generator_on=on,
            battery_kw=table([kw[s.charge] - (kw[s.discharge] if s.discharge else 0.0) for s in self._storage]),
            shed_kw=kw[self._unserved],
            exchange_kw=self._pinned_kw + kw[self._inward] + kw[self._leeway] - kw[self._outward],
        )
