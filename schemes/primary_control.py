"""Primary control: how every plant restores the power balance when the set points do not keep it."""

from collections.abc import Callable, Collection, Iterator
from typing import Literal, TypeAlias

import numpy as np

from ..base.record import Array

Resource: TypeAlias = Literal["battery", "generator", "renewable", "flexible_load", "load", "dump"]

_AT_A_DEFICIT: tuple[Resource, ...] = ("battery", "generator", "renewable", "flexible_load", "load")
_AT_A_SURPLUS: tuple[Resource, ...] = ("battery", "generator", "load", "renewable", "dump")
"""The order in which resources respond. At a surplus, `load` is load that had been shed."""


def primary_control(
    deficit: bool,
    resources: Collection[Resource],
    imbalance_kw: Callable[[], float],
    headroom_kw: Callable[[Resource], Array],
    least_shed_kw: float = 0.0,
) -> Iterator[tuple[Resource, Array]]:
    """Yields each resource in turn, with how far each of its devices moves: in proportion to its headroom.

    The caller moves the devices, and `imbalance_kw` then gives the size of what is left of the deficit or surplus.
    No load is shed for `least_shed_kw` or less.
    """
    for resource in filter(resources.__contains__, _AT_A_DEFICIT if deficit else _AT_A_SURPLUS):
        if (left_kw := imbalance_kw()) <= (least_shed_kw if resource == "load" else 0.0):
            return
        yield resource, share(left_kw, headroom_kw(resource))


def share(amount_kw: float, headroom_kw: Array) -> Array:
    """Splits `amount_kw` among devices in proportion to their headroom, and up to it."""
    headroom_kw = np.maximum(headroom_kw, 0)
    total_kw = float(headroom_kw.sum())
    return headroom_kw * min(amount_kw / total_kw, 1.0) if total_kw > 0 else np.zeros_like(headroom_kw)
