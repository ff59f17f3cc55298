"""A microgrid's local problem, as a building block for the authors of methods."""

from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import ArrayLike

from ..base.record import Array
from ..models.horizon import over_horizon
from ..models.local_plan import LocalPlan
from ..models.microgrid import SiteState
from ..protocol import dispatch, interconnected


class _Solver(Protocol):
    def solve(self, price_per_kwh: Array, rho: float, target_kw: Array) -> LocalPlan: ...

    def follow(self, import_kw: Array) -> LocalPlan: ...


class MicrogridProblem:
    """The plans that one microgrid can follow, from its slice and the values of one measurement."""

    def __init__(
        self, setup: interconnected.MicrogridSlice | dispatch.MicrogridSlice, values: Mapping[str, Any]
    ) -> None:
        state = SiteState.read(values)
        self._horizon = state.horizon
        self._solver: _Solver
        # Each solver library is loaded only where it is used.
        if isinstance(setup, interconnected.MicrogridSlice):
            from .interconnected.priced import PricedQp

            self._solver = PricedQp(setup, state)
        else:
            from .dispatch.priced import PricedMilp

            self._solver = PricedMilp(setup, state)

    def solve(self, price_per_kwh: ArrayLike, rho: float = 0.0, target_kw: ArrayLike = 0.0) -> LocalPlan:
        """Returns the plan of least own cost + Δt·Σ (price·p + ρ/2·(p − target)²), where p is the import.

        On/off decisions are relaxed to [0, 1]. The plan's `set_points` are those of `follow(plan.import_kw)`.
        """
        if not rho >= 0:
            raise ValueError(f"rho must be at least 0, not {rho}")
        price_per_kwh = over_horizon(price_per_kwh, self._horizon, "price_per_kwh")
        return self._solver.solve(price_per_kwh, float(rho), over_horizon(target_kw, self._horizon, "target_kw"))

    def follow(self, import_kw: ArrayLike) -> LocalPlan:
        """Returns the cheapest plan with integer on/off decisions that keeps this import, or comes nearest to it."""
        return self._solver.follow(over_horizon(import_kw, self._horizon, "import_kw"))
