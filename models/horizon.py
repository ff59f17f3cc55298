"""Vectors with a value for each step of a receding horizon."""

import numpy as np
from numpy.typing import ArrayLike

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


def over_horizon(values: ArrayLike, horizon: int, name: str) -> Array:
    """Returns a user's number or vector as a vector of `horizon` finite numbers. `name` is for the error."""
    vector = np.asarray(values, dtype=np.float64)
    if vector.shape not in ((), (horizon,)):
        raise ValueError(f"{name} has shape {vector.shape}; give one number, or one for each of the {horizon} steps")
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} holds a number that is not finite; has the iteration diverged?")
    return vector if vector.ndim else np.full(horizon, vector)
