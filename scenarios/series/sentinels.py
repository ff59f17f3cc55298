"""Numbers such as −9999, which loggers and data services write where they have no value."""

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array

_NINES = [float("9" * digits + tail) for digits in range(3, 11) for tail in ("", ".9", ".99", ".999", ".9999")]
_OF_INTEGER_TYPES = [2.0**15 - 1, 2.0**16 - 1, 2.0**31 - 1, 2.0**32 - 1]
_HIGH = np.array([*_NINES, *_OF_INTEGER_TYPES])
_LOW = -np.array([*_NINES, 6999, 7777, 7999, 8888, 9900, 2**15 - 1, 2**15, 2**31 - 1, 2**31])
_SMALL = -np.array([99, 99.9, 99.99])
SENTINELS = np.concatenate([_HIGH, _LOW, _SMALL])


def find_sentinels(values: Array, *, is_price: bool) -> NDArray[np.bool_]:
    """Which values are such a number, and lie far outside the rest of their column.

    A load may really be 9999 W, and a price of 999 is how people forbid a purchase.
    """
    others = values[np.isfinite(values) & ~np.isin(values, SENTINELS)]
    lowest, highest = others.min(initial=0), np.abs(others).max(initial=0)
    found = np.isin(values, _LOW) & (values < 2 * lowest)
    if not is_price and len(others):
        found |= np.isin(values, _SMALL) & (lowest == 0)
        found |= np.isin(values, _HIGH) & (values > 10 * highest) & (highest > 0)
    flags: NDArray[np.bool_] = found
    return flags
