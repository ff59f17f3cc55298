"""The scenario of the `dispatch` scheme."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Literal

from ...base.record import Mistake
from .microgrid import GridPrices, MicrogridScenario

_LINEAR = "remove it: the plan is a MILP, whose costs are linear"

NOT_IN_THE_MILP = {
    "generators.quadratic_cost": _LINEAR,
    "batteries.quadratic_cost": _LINEAR,
    "renewables.shortfall_cost": _LINEAR,
    "connection.price_per_kwh": "use grid.import_price and grid.export_price",
    "connection.fee_per_kwh": "add it to grid.import_price and take it off grid.export_price",
}


class DispatchScenario(MicrogridScenario):
    """A scenario of the `dispatch` scheme."""

    scheme: Literal["dispatch"]
    method: Literal["milp", "central", "alone"] = "milp"
    grid: GridPrices

    unused: ClassVar[Mapping[str, str]] = NOT_IN_THE_MILP

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        for key in ("rho", "max_rounds", "tolerance"):
            if getattr(self.tuning, key) is not None and not self.has_own_method:
                yield Mistake(("tuning", key), "the dispatch scheme has no negotiation to tune", "remove it")
