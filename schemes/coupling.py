"""What ties the sites' plans together, so that the hub can judge the plans of any method in the same way."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..base.record import Array


class Assessment(NamedTuple):
    """The part of the objective that no single site bears, and the most by which a shared constraint is missed."""

    shared_cost: float
    error_kw: float


@dataclass(frozen=True)
class Coupling:
    """The shared part of one step's problem."""

    sites: Collection[str]
    assess: Callable[[Sequence[Array]], list[Assessment]]
    """Takes the planned imports of each round, with a row for each site and a column for each step of the horizon."""
    tolerance_kw: float
    only_sum: bool = False
    """Whether only the sum over the sites matters. `assess` then gets that sum as the one row."""
