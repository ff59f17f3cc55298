"""From a file's intervals to a scenario's steps, keeping energy."""

import numpy as np

from ...base.record import Array
from .spec import Fill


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
