"""A household's local problem, as a building block for the authors of methods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.record import Array
from ...models.horizon import over_horizon
from ...models.local_plan import LocalPlan
from ...protocol.islanding import HouseholdSlice
from .storage import HomeStorage, Schedules

_FAR = 1e9
"""In units of a battery's rating. The schedule nearest to a target this far away is the cheapest to within 1e-9."""


class HouseholdProblem:
    """The plans that one household can follow, from its slice and the values of one measurement.

    A household whose own connection is open has one plan: it draws nothing, and supplies itself.
    """

    def __init__(self, setup: HouseholdSlice, values: Mapping[str, Any]) -> None:
        self._setup = setup
        self._net_load_kw: Array = values["net_load_kw"]
        self._connected: bool = values["connected"]
        self._storage = HomeStorage(setup.batteries, setup.step_hours, setup.solver)
        self._storage.stored_kwh = values["stored_kwh"]

    def nearest(self, import_kw: ArrayLike, rho: float | None = None, *, full_in: int | None = None) -> LocalPlan:
        """Returns the plan z of least f(z) + ρ/2·‖z − import_kw‖², where f is the batteries' cost.

        Without `rho` it is the plain projection. With `full_in`, the batteries are as full as they can be after that
        many steps.
        """
        if rho is not None and not rho > 0:
            raise ValueError(f"rho must be more than 0, not {rho}; for a price alone, use cheapest")
        target_kw = over_horizon(import_kw, len(self._net_load_kw), "import_kw") - self._net_load_kw
        schedules = self._storage.nearest(target_kw, rho, full_in or None)
        return self._plan(schedules, accurate=not self._storage.inaccurate)

    def cheapest(self, price: ArrayLike, *, full_in: int | None = None, with_cost: bool = True) -> LocalPlan:
        """Returns the plan z of least f(z) + priceᵀz, or without `with_cost` of least priceᵀz."""
        price = over_horizon(price, len(self._net_load_kw), "price")
        largest = float(np.abs(price).max()) or 1.0
        targets_kw = []
        for battery in self._setup.batteries:
            least_curvature = largest / (_FAR * (max(battery.charge_kw, battery.discharge_kw) or 1.0))
            curvature = 2 * self._setup.step_hours * battery.quadratic_cost * with_cost
            targets_kw.append(-price / max(curvature, least_curvature))
        return self._plan(self._storage.feasible(targets_kw, full_in or None))

    def _plan(self, schedules: Schedules, accurate: bool = True) -> LocalPlan:
        storage, net_load_kw = self._storage, self._net_load_kw
        if not self._connected:
            return LocalPlan(np.zeros(len(net_load_kw)), 0.0, lambda: storage.self_supply(net_load_kw[0]))
        import_kw = sum(schedules, net_load_kw.copy())
        return LocalPlan(import_kw, storage.cost(schedules), lambda: storage.set_points(schedules), accurate)
