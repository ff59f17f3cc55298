"""Solves a microgrid's dispatch MILP, with a binary for a battery or the tie line only where one is needed."""

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...models.horizon import shifted
from ...models.microgrid import Site, SiteState
from ...models.plan import Plan, Tariff, gap_warning_for, own_cost
from ...models.solvers.highs import Columns, SolverError
from .milp import DispatchProgram

_TOLERANCE = 1e-6


class DispatchSolver:
    """Solves one program again and again as the tie line's prices change.

    `one_way` marks the steps in which the tie line must either import or export; by default, all.
    """

    def __init__(self, program: DispatchProgram, gap: float = 1e-5, one_way: NDArray[np.bool_] | None = None) -> None:
        self.program = program
        self.gap_left = 0.0
        """Of the last search, if it ran out of nodes."""
        self._gap = gap
        self._one_way = slice(None) if one_way is None else one_way
        self._modes: Columns = np.concatenate([program.discharging.ravel(), program.exporting[self._one_way]])
        self._rescued: Array | None = None

    def relaxed(self) -> Array:
        """The optimum with every binary free between 0 and 1."""
        self._release(self.program.on, self._modes)
        values = self.program.solve()
        if self._needs_rescue(values):
            self._rescue()
            self._release(self.program.on, self._modes)
            values = self.program.solve()
        return self._or_rescued(values)

    def best(self, commitments: Array | None = None) -> Array:
        """The optimum. `commitments` is a guess at which generators run, to start the search from."""
        values = self._search(commitments)
        if self._needs_rescue(values):
            values = self._search(self._rescue()[self.program.on].round())
        return self._or_rescued(values)

    def committed(self, commitments: Array, *, keep_modes: bool = False) -> Array | None:
        """The optimum with these generators running. A flow in both directions is cut to its larger one."""
        program = self.program
        self._pin(program.on, commitments)
        if not keep_modes:
            self._release(self._modes)
        while (values := program.solve()) is not None:
            broken, mode = self._read_modes(values)
            broken &= program.lower[self._modes] < program.upper[self._modes]
            if not broken.any():
                values[self._modes] = mode
                return values
            self._pin(self._modes[broken], mode[broken])
        return None

    def _search(self, commitments: Array | None) -> Array | None:
        program = self.program
        self.gap_left = 0.0
        self._release(program.on, self._modes)
        values = program.solve()
        if values is None:
            return None
        bound = program.cost @ values
        on = values[program.on]
        guesses = [np.ceil(on - _TOLERANCE), *([] if commitments is None else [commitments])]
        found = [plan for guess in guesses if (plan := self.committed(guess)) is not None]
        start = min(found, key=lambda plan: float(program.cost @ plan), default=None)
        if start is not None and program.cost @ start - bound <= self._gap * abs(bound) + 1e-7:
            return start
        self._release(program.on, self._modes)
        integer = np.zeros(len(values), dtype=bool)
        integer[program.on] = True
        broken, _ = self._read_modes(values)
        for attempt in range(3):
            # Forbidding a round trip in one step tends to move it to the next, so the last attempt forbids all.
            integer[self._modes[broken] if attempt < 2 else self._modes] = True
            incumbent = program.search(integer, self._gap, start)
            if incumbent is None:
                return None
            values, self.gap_left = incumbent.values, incumbent.gap
            broken, mode = self._read_modes(values)
            if not (broken & ~integer[self._modes]).any():
                break
        # The search leaves ties unbroken and binaries slightly off; a linear program settles both.
        held = integer[self._modes]
        self._pin(self._modes[held], values[self._modes[held]].round())
        polished = self.committed(values[program.on].round(), keep_modes=True)
        if polished is not None and program.cost @ (polished - values) <= _TOLERANCE * (1 + abs(bound)):
            return polished
        values[program.on], values[self._modes] = values[program.on].round(), mode
        return values

    def price_emergency(self, price: float) -> None:
        """Opens every slack in full, and the rationed ones at `price` a kWh times its penalty."""
        program = self.program
        if self._rescued is None:
            self._rescue()
        for slack in program.emergency:
            program.upper[slack.columns] = slack.most
            if slack.rationed:
                program.cost[slack.columns] += slack.penalty * price / program.unit_price

    def _needs_rescue(self, values: Array | None) -> bool:
        return self._rescued is None and (values is None or self.program.avoidable_shedding(values) > _TOLERANCE)

    def _rescue(self) -> Array:
        """Finds the least slack with which the most load is served, and allows that much from here on."""
        program = self.program
        cost, program.cost = program.cost, np.zeros_like(program.cost)
        program.lower[program.stored] = program.idle_floor
        for slack in program.emergency:
            program.upper[slack.columns], program.cost[slack.columns] = slack.most, slack.penalty
        program.cost[program.charge] = 1e-5
        values = self._search(None)
        if values is None:
            raise SolverError("HiGHS found no plan, although one that serves no load exists")
        program.cost = cost
        program.ration(values)
        self._rescued = values
        return values

    def _or_rescued(self, values: Array | None) -> Array:
        """What the rescue allowed may be too tight by a rounding error. Its own plan then stands."""
        values = self._rescued if values is None else values
        assert values is not None
        return values

    def _read_modes(self, values: Array) -> tuple[NDArray[np.bool_], Array]:
        """Where a battery or the tie line does what its binary forbids, and the binary's value by the net flow."""
        program = self.program
        charge, discharge = values[program.charge], values[program.discharge]
        imported, exported = (values[side].sum(axis=0)[self._one_way] for side in (program.imported, program.exported))
        too_low = values[program.stored] < program.reserve - _TOLERANCE
        battery_broken = (discharge > _TOLERANCE) & ((charge > _TOLERANCE) | too_low)
        broken = np.concatenate([battery_broken.ravel(), np.minimum(imported, exported) > _TOLERANCE])
        outward = np.concatenate([((discharge > charge) & ~too_low).ravel(), exported > imported])
        return broken, outward.astype(float)

    def _pin(self, columns: Columns, values: Array) -> None:
        self.program.lower[columns] = self.program.upper[columns] = values

    def _release(self, *binaries: Columns) -> None:
        for columns in binaries:
            self.program.lower[columns], self.program.upper[columns] = 0, 1


def plan_alone(
    site: Site,
    state: SiteState,
    tariff: Tariff,
    step: int,
    step_hours: float,
    last: Plan | None = None,
    *,
    as_published: bool = False,
) -> Plan:
    """The cheapest plan of a microgrid that deals with the main grid only. `last` speeds the search up."""
    tie_kw = site.connection.limit_kw * state.connected * (1 - tariff.outage)
    program = DispatchProgram(site, state, step_hours, tie_kw, tariff, as_published=as_published)
    program.price(program.most_import_kw, tariff.import_price, program.most_export_kw, tariff.export_price)
    guess = None if last is None else shifted(last.schedule.generator_on, step - last.step, state.horizon)
    solver = DispatchSolver(program)
    schedule = program.schedule(solver.best(guess))
    cost = own_cost(site, state, schedule, step_hours) + step_hours * tariff.cost_per_hour(schedule.exchange_kw)
    return Plan(step, state, tariff, schedule, cost, gap_warning_for(solver.gap_left))
