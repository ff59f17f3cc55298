"""Checks the set points that a plant receives, which may come from a user's own controller."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..base.record import Array, suggest


def check_keys(values: Mapping[str, Any], known: Collection[str]) -> None:
    for key in values:
        if key not in known:
            raise ValueError(f"there is no set point {key}; {suggest(str(key), known)}")


def numbers(values: Mapping[str, Any], key: str, count: int) -> Array:
    """The set point `key` of each of `count` devices, 0 if it is left out. A controller may be a user's own."""
    if key not in values:
        return np.zeros(count)
    try:
        array = np.array(values[key], dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"set point {key} must be numbers") from None
    if array.shape != (count,) or not np.isfinite(array).all():
        raise ValueError(f"set point {key} must be {count} finite number(s), one a device")
    return array
