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
_HOUSEHOLD_KW = 10
_LEAST_OUTLIER = 500


def find_sentinels(values: Array, *, is_price: bool, factor: float) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which values are such a number far outside the rest of their column, and which of those may be real.

    `factor` turns a value into kW, kWh or a price per kWh. A home may really draw 9999 W or feed in 999 W, markets
    bid down to −999 per MWh, and a price of 999 is how people forbid a purchase.
    """
    others = values[np.isfinite(values) & ~np.isin(values, SENTINELS)]
    lowest, highest = others.min(initial=0), np.abs(others).max(initial=0)
    found = np.isin(values, _LOW) & (values < 2 * lowest)
    if not is_price and len(others):
        found |= np.isin(values, _SMALL) & (lowest == 0)
        found |= np.isin(values, _HIGH) & (values > 10 * highest) & (highest > 0)
    is_possible = (np.abs(values * factor) < _HOUSEHOLD_KW) & (values > (-1000 if lowest <= -10 else -100))
    return found, found & is_possible


def lone_outlier(values: Array, factor: float) -> float | None:
    """A number so far from all others that it may be a logger's own sign for no value, such as −9998 or 6553.5."""
    known = values[np.isfinite(values) & (values != 0)]
    if not len(known):
        return None
    extreme = float(known[np.argmax(np.abs(known))])
    others = np.abs(known[known != extreme])
    if len(others) < 4 or abs(extreme) < _LEAST_OUTLIER or abs(extreme * factor) < _HOUSEHOLD_KW:
        return None
    return extreme if abs(extreme) > 50 * others.max() else None
