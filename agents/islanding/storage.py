"""All batteries of one household, each question put to the solver that suits it."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ...base.record import Array
from ...models.devices import Battery
from ...protocol.islanding import Solver
from .battery_projection import BatteryProjection

Schedules: TypeAlias = Sequence[Array]
"""For each battery, its power in every planned step; positive when it charges."""


class HomeStorage:
    """A household's batteries and their solver. `solver="kernel"` serves at most one battery, with no cost."""

    def __init__(self, batteries: Sequence[Battery], step_hours: float, solver: Solver) -> None:
        self.stored_kwh: Sequence[float] = tuple(battery.initial_kwh for battery in batteries)
        self.inaccurate = False
        """Whether OSQP gave up on the last problem. The schedules can be followed all the same."""
        self._batteries = batteries
        self._hours = step_hours
        self._each = [BatteryProjection(battery, step_hours) for battery in batteries]
        self._qp = None
        if solver == "osqp" and batteries:
            from .battery_qp import BatteryQP

            self._qp = BatteryQP(batteries, step_hours)

    def nearest(self, target_kw: Array, rho: float | None = None, full_in: int | None = None) -> Schedules:
        """The schedules of least f + ρ/2·‖total − target‖², where f is the batteries' cost.

        Without `rho`, f is 0. With `full_in`, the batteries are as full as they can be after that many steps.
        """
        if self._qp is None:
            return (self._each[0].nearest(target_kw, self.stored_kwh[0], full_in),) if self._each else ()
        rows, accurate = self._qp.nearest(target_kw, self.stored_kwh, rho, full_in)
        self.inaccurate = not accurate
        return list(rows) if accurate else self.feasible(list(rows), full_in)

    def feasible(self, schedules: Schedules, full_in: int | None = None) -> Schedules:
        """What each battery can follow of its schedule."""
        return [
            battery.nearest(schedule, stored, full_in)
            for battery, schedule, stored in zip(self._each, schedules, self.stored_kwh, strict=True)
        ]

    def cheapest(self, huge_price: Array) -> Schedules:
        """The schedules that cost least at a price so large that nothing else counts. Each battery is on its own."""
        return self.feasible([-huge_price] * len(self._each))

    def set_points(self, schedules: Schedules) -> dict[str, list[float]]:
        """The first step of the schedules, within every limit."""
        steps = [
            battery.first_step(schedule, stored)
            for battery, schedule, stored in zip(self._each, schedules, self.stored_kwh, strict=True)
        ]
        return {"charge_kw": [step[0] for step in steps], "discharge_kw": [step[1] for step in steps]}

    def self_supply(self, net_load_kw: float) -> dict[str, list[float]]:
        """Set points that cover the household's load, or store its surplus, as far as they can in this step."""
        charge_kw, discharge_kw = [], []
        for battery, stored in zip(self._batteries, self.stored_kwh, strict=True):
            charge_kw.append(min(max(-net_load_kw, 0.0), battery.most_charge_kw(stored, self._hours)))
            discharge_kw.append(min(max(net_load_kw, 0.0), battery.most_discharge_kw(stored, self._hours)))
            net_load_kw += charge_kw[-1] - discharge_kw[-1]
        return {"charge_kw": charge_kw, "discharge_kw": discharge_kw}

    def cost(self, schedules: Schedules) -> float:
        """The paper's private cost f_i."""
        return self._hours * sum(
            battery.quadratic_cost * float(np.dot(schedule, schedule))
            for battery, schedule in zip(self._batteries, schedules, strict=True)
            if battery.quadratic_cost
        )
