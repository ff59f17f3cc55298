"""What a microgrid's plan prefers where money does not decide. The microgrids' MILP and the central one share it."""

from typing import NamedTuple

import numpy as np

from ..base.record import Array
from .microgrid import Site, SiteState
from .plan import Tariff

CRITICAL_LOAD, PEERS_LOAD, OTHER_LOAD, FINAL_CHARGE = 400.0, 100.0, 20.0, 1.0
"""The weight of a kWh that is given up, when not everything can be kept."""


class TieBreak(NamedTuple):
    """Costs per kWh, as shares of a typical price, that are too small to do more than choose among equal plans."""

    battery_flow: Array | float
    final_charge: float
    tie_flow: float
    renewable: float
    waste: float

    @classmethod
    def of(cls, steps: int) -> "TieBreak":
        """Store what is free, then export it, and only then curtail. Move no power for nothing.

        A battery acts as early as it can, since a rolling plan never reaches the step to which it puts things off.
        """
        lateness = 1 - 2 / (2 + np.arange(steps))
        return cls(1e-5 * (1 + lateness), final_charge=-5e-5, tie_flow=2.5e-6, renewable=-5e-6, waste=1e-5)


PLAIN_TIE_BREAK = TieBreak(battery_flow=1e-6, final_charge=-2e-6, tie_flow=2.5e-7, renewable=0.0, waste=1e-6)
"""Only against needless flows, and for storing what would be curtailed. It leaves the choice of steps open."""


def worth_serving(site: Site, state: SiteState, tariff: Tariff) -> Array:
    """1 in each step in which shedding is a loss, and 0 where the load's own price is below the main grid's."""
    if site.shed_cost_per_kwh is None or not state.connected:
        return np.ones(state.horizon)
    return np.maximum(tariff.outage, site.shed_cost_per_kwh > tariff.import_price)


def most_spill_kw(site: Site, state: SiteState, tariff: Tariff) -> Array:
    """The part of the generators' minimum output that the main grid cannot take in each step."""
    grid_kw = site.connection.limit_kw * state.connected * (1 - tariff.outage)
    return np.maximum(sum(unit.min_kw for unit in site.generators) - grid_kw, 0.0)
