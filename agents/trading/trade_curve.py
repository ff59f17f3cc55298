"""What one direction of a tie line costs a microgrid in ADMM's local step, with the best split among its partners.

Peer n's share x costs `q_n·x + ρ/2·x²` and the main grid's share a fixed price. The cheapest split of a given flow
fills them all to one marginal price, so the local problem needs only one convex curve for each step and direction.
"""

import numpy as np

from ...base.record import Array


class TradeCurve:
    """The cost of a flow. `first_price` is q, a row a peer; `grid_price` is infinite in an outage."""

    def __init__(self, first_price: Array, grid_price: Array, rho: float) -> None:
        self._first, self._grid, self._rho = first_price, grid_price, rho
        self._filled = np.cumsum(np.sort(first_price, axis=0), axis=0)
        self._count = np.arange(1.0, len(first_price) + 1)[:, None]

    def marginal_price(self, flow_kw: Array) -> Array:
        levels = (self._rho * flow_kw[..., None, :] + self._filled) / self._count
        level = np.minimum(levels.min(axis=-2, initial=np.inf), self._grid)
        # With neither peers nor the grid there is no flow to price.
        return np.where(np.isfinite(level), level, 0.0)

    def split(self, flow_kw: Array) -> Array:
        """Each peer's share of the flow."""
        return self._shares(self.marginal_price(flow_kw))

    def cost_per_hour(self, flow_kw: Array) -> Array:
        level = self.marginal_price(flow_kw)
        # Every kW at the marginal price, less the triangle that each peer's rising price leaves under it.
        cost: Array = level * flow_kw - self._rho / 2 * (self._shares(level) ** 2).sum(axis=-2)
        return cost

    def segments(self, centre_kw: Array, offsets_kw: Array, most_kw: Array) -> tuple[Array, Array]:
        """The widths and prices of chords from 0 to `most_kw`, with corners at `centre_kw` plus the rising offsets."""
        corners = np.vstack([np.zeros_like(most_kw), np.clip(centre_kw + offsets_kw[:, None], 0, most_kw), most_kw])
        widths = np.diff(corners, axis=0)
        level = self.marginal_price(corners)
        chords = np.diff(self.cost_per_hour(corners), axis=0) / np.where(widths > 0, widths, 1)
        # A chord's slope lies between those at its ends; rounding could break that on a very short one.
        return widths, np.clip(chords, level[:-1], level[1:])

    def _shares(self, level: Array) -> Array:
        return np.maximum(level[..., None, :] - self._first, 0) / self._rho
