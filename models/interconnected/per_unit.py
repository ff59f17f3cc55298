"""What all controllers of interconnected microgrids weigh their plans by."""

import numpy as np
from pydantic import PositiveFloat

from ...base.record import Array, Record

# The penalties on the slack variables, in multiples of `PerUnit.base_price`. The cheapest slack is used first.
STORAGE_PENALTY = 10.0
SURPLUS_PENALTY = 25.0
DUMP_PENALTY = 50.0
SHORT_EXPORT_PENALTY = 99.9
"""For exporting less than agreed: only to save load in that very step."""
UNSERVED_PENALTY = 100.0


class PerUnit(Record):
    """The discount and the per-unit bases, which all controllers know. They make the numerics independent of units."""

    discount: PositiveFloat
    base_kw: PositiveFloat
    """A typical exchange, to one digit."""
    base_price: PositiveFloat
    """The dearest marginal kWh, to one digit."""

    def discounts(self, horizon: int) -> Array:
        """γ^j."""
        return self.discount ** np.arange(horizon, dtype=float)

    def weights(self, horizon: int) -> Array:
        """γ^j, held above the point at which a solver would lose the far steps in rounding error."""
        return np.maximum(self.discounts(horizon), 1e-4)

    def urgency(self, horizon: int) -> Array:
        """The weights of penalties. They fall, so that a shortage is put off, but never to the level of real costs."""
        return np.linspace(1.0, 0.5, horizon)
