"""The master problem of the Dantzig–Wolfe decomposition: the cheapest mixture of the plans that microgrids proposed.

    minimise  Σ_k w_k·f_k + grid(Σ_k w_k·x_k)    with w ≥ 0, and Σ w_k = 1 over each microgrid's plans

x_k is a plan's tie flow, and f_k what it costs behind the tie line, less a constant of its microgrid. A mixture of
plans with the same on/off decisions is a plan too, and costs at most the mixture of their costs.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.record import Array
from ...models.plan import Tariff
from ...models.priorities import CRITICAL_LOAD, FINAL_CHARGE, OTHER_LOAD
from ...models.solvers.highs import Columns, LinearProgram, SolverError
from .choices import Choice, netted_steps
from .methods import Scale

_SHORTAGE_PRICE = 1e4
"""Of a kWh of load that is lost, in multiples of the typical price."""
_NO_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Column:
    """A microgrid's plan, with its cost and its tie flow in per unit."""

    name: str
    choice: Choice
    cost: float
    flow: Array


@dataclass(frozen=True)
class Mixture:
    """A solution of the master problem."""

    cost: float
    weights: dict[Column, float]

    def by_commitment(self, name: str) -> list[tuple[float, int]]:
        """The weight of each of a microgrid's commitments that is in use, the heaviest first."""
        totals: dict[int, float] = {}
        for column, weight in self.weights.items():
            if column.name == name:
                totals[column.choice.commitment] = totals.get(column.choice.commitment, 0.0) + weight
        return sorted(((weight, commitment) for commitment, weight in totals.items()), reverse=True)

    def target(self, name: str) -> Choice:
        """A microgrid's mixed tie flow, with the round of its heaviest plan."""
        own = {column: weight for column, weight in self.weights.items() if column.name == name}
        exchange_kw = np.average([column.choice.exchange_kw for column in own], axis=0, weights=list(own.values()))
        return Choice(max(own, key=own.__getitem__).choice.round, exchange_kw)


class MasterProblem:
    """Collects the plans of one search. Costs are in per unit, and prices in multiples of the typical price.

    Where power is `scarce`, load with a price comes before a final charge and before money, as other load always does.
    """

    def __init__(self, names: Sequence[str], tariff: Tariff, scale: Scale, *, scarce: bool) -> None:
        self._names, self._tariff, self._scale = list(names), tariff, scale
        self._netted = netted_steps(tariff)
        self._money = scale.power_kw * scale.price * scale.step_hours
        self._final_price = _SHORTAGE_PRICE * scale.price * FINAL_CHARGE / CRITICAL_LOAD
        self.scarcity_price = self._final_price * scarce
        down = tariff.outage > 0
        self.lowest_price = np.where(down, 0.0, tariff.export_price / scale.price) * self._netted
        self.highest_price = np.where(down, _SHORTAGE_PRICE, tariff.import_price / scale.price) * self._netted
        self._columns: dict[tuple[str, int, bytes], Column] = {}

    def add(self, name: str, choice: Choice) -> Column:
        """Returns the plan as a column. Of two plans with the same decisions and flows, the cheaper is kept."""
        scale, flow_kw = self._scale, choice.exchange_kw * self._netted
        money = choice.extra_cost - scale.step_hours * float(self._tariff.cost_per_hour(flow_kw).sum())
        money += self._final_price * (CRITICAL_LOAD * choice.extra_shortage_kwh + choice.extra_final_shortfall_kwh)
        money += self.scarcity_price * OTHER_LOAD * choice.extra_shed_kwh
        column = Column(name, choice, money / self._money, flow_kw / scale.power_kw)
        key = name, choice.commitment, (column.flow.round(8) + 0.0).tobytes()
        if key not in self._columns or column.cost < self._columns[key].cost:
            self._columns[key] = column
        return column

    def cost_of(self, columns: Collection[Column]) -> float:
        """Of one plan from each microgrid."""
        net = np.sum([column.flow for column in columns], axis=0)
        bill = np.where(net > 0, self.highest_price, self.lowest_price) @ net
        return float(sum(column.cost for column in columns) + bill)

    def columns(self, commitments: Mapping[str, Collection[int]] | None = None) -> list[Column]:
        """All plans, or those with one of the given commitments of their microgrid."""
        every = self._columns.values()
        return [each for each in every if commitments is None or each.choice.commitment in commitments[each.name]]

    def prices(self, columns: Sequence[Column]) -> tuple[float, Array]:
        """The least cost of a mixture, and the price of each step, from the dual: max Σ θ_m with θ_m ≤ f_k + λ·x_k."""
        program = LinearProgram()
        price = program.add_columns(self._netted.shape, self.highest_price, lower=self.lowest_price)
        least = program.add_columns((len(self._names),), np.inf, lower=-np.inf, cost=-1.0)
        bills = -np.array([column.flow for column in columns]).T, np.repeat(price[:, None], len(columns), axis=1)
        costs = [column.cost for column in columns]
        program.add_rows((len(columns),), [(1.0, least[self._owners(columns)]), bills], upper=costs)
        values = _solved(program.solve())
        return float(values[least].sum()), values[price]

    def mix(self, columns: Sequence[Column]) -> Mixture:
        """The cheapest mixture."""
        program, weights = self._primal(columns)
        return _mixture(program, columns, weights, _solved(program.solve()))

    def mix_alike(self, columns: Sequence[Column]) -> Mixture:
        """The cheapest mixture in which each microgrid keeps to one commitment."""
        program, weights = self._primal(columns)
        keys = [(column.name, column.choice.commitment) for column in columns]
        groups = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        chosen = program.add_columns((len(groups),), 1.0)
        _add_sums(program, weights, [groups[key] for key in keys], [(-1.0, chosen)], total=0.0)
        found = program.search(np.isin(np.arange(len(program.cost)), chosen), 1e-6)
        return _mixture(program, columns, weights, _solved(None if found is None else found.values))

    def _primal(self, columns: Sequence[Column]) -> tuple[LinearProgram, Columns]:
        program, steps = LinearProgram(), self._netted.shape
        weights = program.add_columns((len(columns),), 1.0, cost=[column.cost for column in columns])
        bought = program.add_columns(steps, np.inf, cost=self.highest_price)
        sold = program.add_columns(steps, np.inf, cost=-self.lowest_price)
        flows = np.array([column.flow for column in columns]), np.repeat(weights[:, None], steps[0], axis=1)
        program.add_rows(steps, [flows, (-1.0, bought), (1.0, sold)], lower=0.0, upper=0.0)
        _add_sums(program, weights, self._owners(columns), [], total=1.0)
        return program, weights

    def _owners(self, columns: Sequence[Column]) -> list[int]:
        return [self._names.index(column.name) for column in columns]


def _add_sums(
    program: LinearProgram, weights: Columns, rows: Sequence[int], more: list[tuple[float, Columns]], total: float
) -> None:
    """Adds rows in which each weight counts in the row that `rows` gives it."""
    count = max(rows) + 1
    member = np.eye(count)[rows], np.repeat(weights[:, None], count, axis=1)
    program.add_rows((count,), [member, *more], lower=total, upper=total)


def _solved(values: Array | None) -> Array:
    if values is None:
        raise SolverError("HiGHS found no mixture of the plans, although each microgrid has one")
    return values


def _mixture(program: LinearProgram, columns: Sequence[Column], weights: Columns, values: Array) -> Mixture:
    used = {column: float(share) for column, share in zip(columns, values[weights], strict=True) if share > _NO_WEIGHT}
    return Mixture(float(program.cost @ values), used)
