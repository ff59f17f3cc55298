"""Compares each microgrid's bill and unserved load with what it would have had alone."""

from collections.abc import Mapping

from ...scenarios.schemas.microgrid import MicrogridScenario
from ..base import Summary


def spared_by_trading_kwh(bill: Mapping[str, float]) -> float:
    """How much less load a microgrid lost than alone, or 0 if the difference is a rounding error."""
    lost_kwh = bill["unserved_kwh"]
    alone_kwh = bill.get("unserved_alone_kwh", lost_kwh)
    return alone_kwh - lost_kwh if abs(alone_kwh - lost_kwh) > 1e-4 * max(lost_kwh, alone_kwh) else 0.0


def losers(scenario: MicrogridScenario, summary: Summary) -> dict[str, str]:
    """Says how each microgrid that ended worse off than alone did so.

    Load with a price is in the bill. Load without one comes before the bill, so a blackout is never a saving.
    """
    bills, found = summary["sites"], {}
    tolerance = 1e-4 * max(abs(bill["cost_alone"]) for bill in bills.values()) + 1e-9
    for entry in scenario.microgrids:
        bill = bills[entry.name]
        spared_kwh = spared_by_trading_kwh(bill) if entry.shed_cost_per_kwh is None else 0.0
        if spared_kwh < 0:
            found[entry.name] = f"lost {-spared_kwh:.4g} kWh more load"
        elif not spared_kwh and bill["cost"] > bill["cost_alone"] + tolerance:
            found[entry.name] = f"paid {bill['cost'] - bill['cost_alone']:.4g} more"
    return found
