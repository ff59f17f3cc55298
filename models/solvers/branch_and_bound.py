"""A search over on/off decisions with bounded work.

DAQP has one of its own, but it takes no limit on nodes, and so no bound on a step's work.
"""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import TypeAlias

from ...base.record import Array

Decisions: TypeAlias = tuple[tuple[int, bool], ...]


@dataclass(frozen=True)
class Relaxation:
    """The best solution under some decisions."""

    cost: float
    x: Array
    undecided: int | None
    """A switch that `x` leaves neither on nor off."""


def search(
    relax: Callable[[Decisions], Relaxation | None], node_limit: int, gap: float, guess: Decisions = ()
) -> Relaxation | None:
    """The best integer solution: within `gap` of the optimum, unless `node_limit` relaxations were not enough.

    Each dive starts from the node with the lowest bound. The first one is finished whatever the limit.
    The result is no worse than `guess`, if that is an integer solution.
    """
    root = relax(())
    if root is None:
        return None
    waiting: list[tuple[float, int, Decisions, Relaxation]] = [(root.cost, 0, (), root)]
    best = relax(guess) if guess and root.undecided is not None else None
    if best is not None and best.undecided is not None:
        best = None
    solved = 1
    while waiting and (solved < node_limit or solved == 1):
        *_, decisions, node = heappop(waiting)
        while best is None or node.cost < best.cost - gap:
            if node.undecided is None:
                best = node
                break
            children = []
            for on in (False, True):
                choice = (*decisions, (node.undecided, on))
                solved += 1
                if (child := relax(choice)) is not None:
                    children.append((child.cost, solved, choice, child))
            if not children:
                break
            (*_, decisions, node), *others = sorted(children)
            for other in others:
                heappush(waiting, other)
    return best
