"""The set points of an interconnected microgrid: those of any microgrid, and the power that it spills on purpose."""

from typing import Any

from ..microgrid import Schedule, SiteState

SPILL = "spill_kw"
"""Without this set point, a surplus that a generator's minimum forces would leave by the tie line."""


def set_points(plan: Schedule, state: SiteState, base_kw: float, *, spills: bool) -> dict[str, Any]:
    """The values of an `Apply` for the plan's first step."""
    values = plan.set_points(0, state.available_kw)
    supply_kw = plan.renewable_kw[:, 0].sum() + plan.generator_kw[:, 0].sum() - plan.battery_kw[:, 0].sum()
    surplus_kw = float(supply_kw + plan.exchange_kw[0] + plan.shed_kw[0] - state.load_kw[0])
    return values | ({SPILL: surplus_kw} if spills and surplus_kw > 1e-5 * base_kw else {})
