"""What a neighbourhood's plan is judged by: the steps that it covers off the grid, and how flat the others are."""

import numpy as np

from ...base.record import Array


def covered_steps(mean_kw: Array, window: range, slack_kw: float) -> int:
    """For how many steps from the window's start the mean demand z̄ needs no grid."""
    short = np.flatnonzero(mean_kw[window.start : window.stop] > slack_kw)
    return int(short[0]) if len(short) else len(window)


def unevenness(mean_kw: Array, islanded: range, target_kw: float | None) -> float:
    """Σ (z̄ − ζ)² over the steps that are not islanded; ζ is the target, or else the mean of z̄ over those steps."""
    connected_kw = np.concatenate([mean_kw[: islanded.start], mean_kw[islanded.stop :]])
    if not len(connected_kw):
        return 0.0
    deviation_kw = connected_kw - (connected_kw.mean() if target_kw is None else target_kw)
    return float(deviation_kw @ deviation_kw)


def flattened(mean_kw: Array, islanded: range, target_kw: float | None, keep: float) -> Array:
    """`mean_kw` with only the share `keep` of its deviation from ζ left in the steps that are not islanded."""
    connected = np.ones(len(mean_kw), dtype=bool)
    connected[islanded.start : islanded.stop] = False
    flatter_kw = mean_kw.copy()
    if connected.any():
        level_kw = mean_kw[connected].mean() if target_kw is None else target_kw
        flatter_kw[connected] = level_kw + keep * (mean_kw[connected] - level_kw)
    return flatter_kw
