"""Which ordinary loads an island must do without."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...models.cooperative.evaluation import Evaluator
from ...models.cooperative.model import Conditions

_NEGLIGIBLE = 1e-6
SEARCH_TOLERANCE = 1e-4
"""Where a line is overloaded too, the least violation lies on the slack's rating, and a search ends this near it."""


def loads_to_shed(
    evaluator: Evaluator,
    conditions: Conditions,
    device_kw: Array,
    switchable: NDArray[np.bool_],
    tolerance: float = _NEGLIGIBLE,
) -> NDArray[np.bool_]:
    """Switchable loads, of little power in all, without which the slack keeps within its rating at `device_kw`."""
    part = evaluator.live_part(conditions)
    shed = np.zeros(len(switchable), np.bool_)
    if part.former is None:
        return shed
    max_kw = part.former.max_kw
    offer_kw = np.where(switchable, conditions.load_kw * part.loads_live, 0.0)

    def shortfall_kw() -> float:
        lightened = replace(conditions, load_kw=np.where(shed, 0.0, conditions.load_kw))
        flows = evaluator.evaluate(lightened, device_kw[None]).flows
        short_kw = float(flows.slack_kw[0]) - max_kw * (1 + tolerance)
        # Collapsing voltages say that something must go, but not how much.
        return short_kw if flows.converged[0] else max(short_kw, _NEGLIGIBLE)

    taken = []
    while (left := np.flatnonzero((offer_kw > 0) & ~shed)).size and (short_kw := shortfall_kw()) > 0:
        enough = left[offer_kw[left] >= short_kw]
        taken.append(enough[offer_kw[enough].argmin()] if enough.size else left[offer_kw[left].argmax()])
        shed[taken[-1]] = True
    # Losses fall with the load, so an early choice may have become needless.
    for index in taken[:-1]:
        shed[index] = False
        shed[index] = shortfall_kw() > 0
    return shed
