"""From a file's intervals to a scenario's steps, keeping energy."""

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from .spec import Fill
from .timestamps import HOUR


class Window:
    """The overlap of a timeline's intervals with the steps. Series on one timeline share it."""

    def __init__(self, edges: Array, steps: Array) -> None:
        first = int(np.searchsorted(edges, steps[0], "right")) - 1
        last = int(np.searchsorted(edges, steps[-1], "left"))
        self.intervals = slice(first, last)
        self.start, self.end = float(steps[0]), float(steps[-1])
        cuts = np.union1d(edges[first + 1 : last], steps)
        self._interval = np.searchsorted(edges, cuts[:-1], "right") - 1
        self._first_piece = np.searchsorted(cuts, steps[:-1])
        self._share = np.diff(cuts) / np.diff(steps)[np.searchsorted(steps, cuts[:-1], "right") - 1]

    def mean(self, values: Array) -> Array:
        """Each step's mean of what is constant within each interval. A step inside one interval gets its very bits."""
        return np.add.reduceat(values[self._interval] * self._share, self._first_piece)


def filled(values: Array, edges: Array, how: Fill) -> Array:
    """NaN stays where there is nothing to fill from."""
    known = np.isfinite(values)
    if how == "zero":
        return np.where(known, values, 0.0)
    if how == "previous" or not known.any():
        return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]
    middles = (edges[:-1] + edges[1:]) / 2
    return np.where(known, values, np.interp(middles, middles[known], values[known], left=np.nan, right=np.nan))


def counter_rates(readings: Array, times: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The mean rate per hour between readings, and which readings fall in a way that no reset explains.

    A counter that starts again from zero has counted its new reading since. Readings that are NaN, or that drop out
    and come back, are bridged; the rate is NaN across a fall that lasts.
    """
    falls = np.zeros(len(readings), bool)
    known = np.flatnonzero(np.isfinite(readings))
    if len(known) < 2:
        return np.full(len(readings) - 1, np.nan), falls
    values, hours = readings[known], np.diff(times[known]) / HOUR
    gains = np.diff(values)
    dropped = gains < 0
    # The leap back from a drop-out is no ordinary gain, however long the drop-out lasted.
    ordinary = (gains / hours)[(gains > 0) & (values[:-1] > 0) & ~np.append(False, dropped[:-1])]
    plausible = 10 * ordinary.max() if len(ordinary) else np.inf
    resume = 0
    for at in np.flatnonzero(dropped).tolist():
        if at < resume:
            continue
        is_reset = 0 <= values[at + 1] <= min(values[at] / 2, plausible * hours[at])
        ahead = values[at + 1 : at + 50]
        back = at + 1 + int(np.argmax(ahead >= values[at]))
        if back > at + 1 and (not is_reset or gains[back - 1] > plausible * hours[back - 1]):
            falls[known[at + 1 : back]] = True
            gains[at:back] = (values[back] - values[at]) * hours[at:back] / hours[at:back].sum()
            resume = back
        elif is_reset:
            gains[at] = values[at + 1]
        else:
            falls[known[at + 1]] = True
            gains[at] = np.nan
    rates = np.full(len(readings) - 1, np.nan)
    rates[known[0] : known[-1]] = np.repeat(gains / hours, np.diff(known))
    return rates, falls
