"""Moves a plan forward in time, as a receding horizon does."""

import numpy as np

from ..base.record import Array


def shifted(values: Array, steps: int, horizon: int, fill: float | None = None) -> Array:
    """Returns `horizon` values from `steps` steps on, along the last axis.

    Past the end of `values` the last value is held, or `fill` is used if it is given.
    """
    ahead = np.arange(horizon) + steps
    moved: Array = values[..., np.minimum(ahead, values.shape[-1] - 1)]
    if fill is not None:
        moved[..., ahead >= values.shape[-1]] = fill
    return moved
