"""What every plant does with set points: reads them warily, and shares out what they leave unbalanced."""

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


def share(amount_kw: float, headroom_kw: Array) -> Array:
    """Primary control: each device takes up `amount_kw` (not negative) in proportion to its headroom, up to it."""
    total_kw = float(headroom_kw.sum())
    return headroom_kw * min(amount_kw / total_kw, 1.0) if total_kw > 0 else np.zeros_like(headroom_kw)
