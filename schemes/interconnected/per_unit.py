"""The per-unit bases of a scenario, from which ρ, tolerances and penalties follow."""

from collections.abc import Iterator

import numpy as np

from ...models.interconnected.per_unit import PerUnit
from ...scenarios.schemas.interconnected import InterconnectedScenario
from ...scenarios.schemas.microgrid import Microgrid

_LEAST_OUTPUT = 0.05
"""A running cost is spread over at least this share of `max_kw`, or a tiny minimum would blunt the tolerance."""


def per_unit_of(scenario: InterconnectedScenario) -> PerUnit:
    """Every controller learns both bases, so they are rounded to one digit."""
    sizes_kw = [min(_size_kw(microgrid), microgrid.connection.limit_kw or np.inf) for microgrid in scenario.microgrids]
    base_kw = float(np.median([size for size in sizes_kw if size] or [1.0]))
    published = scenario.tuning.as_published
    least_share = 0.0 if published else _LEAST_OUTPUT
    dearest = max(price for microgrid in scenario.microgrids for price in _marginal_costs(microgrid, least_share))
    dearest = max([dearest, *(2 * line.quadratic_cost * base_kw for line in scenario.lines)])
    return PerUnit(
        discount=scenario.discount,
        base_kw=_one_digit(base_kw),
        base_price=_one_digit(dearest or 1.0),
        breaks_ties=not published,
    )


def _size_kw(microgrid: Microgrid) -> float:
    supply_kw = sum(unit.max_kw for unit in microgrid.generators)
    supply_kw += sum(float(unit.available_kw.values.max()) for unit in microgrid.renewables)
    supply_kw += sum(unit.discharge_kw for unit in microgrid.batteries)
    return max(float(np.abs(microgrid.load_kw.values).max()), supply_kw)


def _marginal_costs(microgrid: Microgrid, least_share: float) -> Iterator[float]:
    yield abs(microgrid.connection.price_per_kwh) + microgrid.connection.fee_per_kwh
    for generator in microgrid.generators:
        if generator.max_kw:
            running = generator.running_cost_per_hour / max(
                generator.min_kw or generator.max_kw, least_share * generator.max_kw
            )
            yield abs(generator.cost_per_kwh) + 2 * generator.quadratic_cost * generator.max_kw + running
    for renewable in microgrid.renewables:
        yield 2 * renewable.shortfall_cost * (renewable.rated_kw or 0.0)
    for battery in microgrid.batteries:
        yield 2 * battery.quadratic_cost * max(battery.charge_kw, battery.discharge_kw)


def _one_digit(value: float) -> float:
    # The nudge keeps a tie such as 2.5 on one side in every unit.
    return float(f"{value * (1 + 1e-9):.0e}")
