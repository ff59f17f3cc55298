"""What all controllers of interconnected microgrids weigh their plans by."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat, SerializerFunctionWrapHandler, model_serializer

from ...base.record import Array, Record

# The penalties on the slack variables, in multiples of `PerUnit.base_price`. The cheapest slack is used first.
STORAGE_PENALTY = 10.0
SURPLUS_PENALTY = 25.0
DUMP_PENALTY = 50.0
SHORT_EXPORT_PENALTY = 99.9
"""For exporting less than agreed: only to save load in that very step."""
UNSERVED_PENALTY = 100.0

_STORAGE_REWARD = 5e-4
"""In multiples of the base price: just enough for ADMM to notice at its default tolerance."""
_LEAST_DISCOUNTING = 1e-3, 6e-3
"""A share a step, but at most this share over the whole horizon."""

POOR_GAP = 0.05
"""A plan that lies further than this share above the best is a poor one."""


class PerUnit(Record):
    """The discount and the per-unit bases, which all controllers know. They make the numerics independent of units."""

    discount: PositiveFloat
    base_kw: PositiveFloat
    """A typical exchange, to one digit."""
    base_price: PositiveFloat
    """The dearest marginal kWh, to one digit."""
    breaks_ties: bool = True
    """Among plans of equal cost, prefer the one that stores more, and the one that pays later."""

    @model_serializer(mode="wrap")
    def _without_default(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A stored slice that lacks `breaks_ties` must still equal the hub's."""
        return {key: value for key, value in write(self).items() if key != "breaks_ties" or not value}

    def discounts(self, horizon: int) -> Array:
        """γ^j."""
        return self.discount ** np.arange(horizon, dtype=float)

    def weights(self, horizon: int) -> Array:
        """γ^j, held above the point at which a solver would lose the far steps in rounding error."""
        weights = np.maximum(self.discounts(horizon), 1e-4)
        if self.breaks_ties:
            a_step, in_all = _LEAST_DISCOUNTING
            weights = np.minimum(weights, (1 - min(a_step, in_all / horizon)) ** np.arange(horizon))
        return weights

    def storage_reward(self, horizon: int) -> float:
        """What a kWh in store at the horizon's end is worth, in multiples of the base price."""
        return self.breaks_ties * _STORAGE_REWARD * float(self.weights(horizon)[-1])

    def least_cost(self, step_hours: float) -> float:
        """A gap is a share of a plan's cost, or of this if the plan costs next to nothing."""
        return 0.01 * self.base_kw * self.base_price * step_hours

    def urgency(self, horizon: int) -> Array:
        """The weights of penalties. They fall, so that a shortage is put off, but never to the level of real costs."""
        return np.linspace(1.0, 0.5, horizon)
