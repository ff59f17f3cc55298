"""`network.graph`: which sites' controllers may talk to each other."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from random import Random
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Discriminator, Field, Tag

from ..base.record import Record

Edge: TypeAlias = tuple[str, str]


class RandomGraph(Record):
    """A connected random graph."""

    kind: Literal["random"]
    degree: Annotated[float, Field(ge=2)] = 3.0
    """The mean number of neighbours."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """Without it, the scenario's seed decides."""


def _form_of(raw: Any) -> str:
    return "(keys)" if isinstance(raw, dict | RandomGraph) else "(edges)" if isinstance(raw, list | tuple) else "(name)"


GraphSpec: TypeAlias = Annotated[
    Annotated[Literal["ring", "line", "complete", "random", "power_lines"], Tag("(name)")]
    | Annotated[RandomGraph, Tag("(keys)")]
    | Annotated[tuple[Annotated[tuple[str, ...], Field(min_length=2, max_length=2)], ...], Tag("(edges)")],
    Discriminator(_form_of),
]


class Graph:
    """Undirected links between controllers. A controller that is not one of its nodes is linked to all others."""

    def __init__(self, sites: Sequence[str], edges: Iterable[Edge]) -> None:
        linked: dict[str, set[str]] = {name: set() for name in sites}
        for one, other in edges:
            linked.setdefault(one, set()).add(other)
            linked.setdefault(other, set()).add(one)
        place = {name: index for index, name in enumerate(linked)}
        self._linked = linked
        self.neighbours = {name: tuple(sorted(others, key=place.__getitem__)) for name, others in linked.items()}
        """Of each node, in the order of the sites."""

    def joins(self, one: str, other: str) -> bool:
        return one == other or one not in self._linked or other not in self._linked or other in self._linked[one]

    def edges(self) -> list[Edge]:
        place = {name: index for index, name in enumerate(self.neighbours)}
        return [
            (one, other) for one, others in self.neighbours.items() for other in others if place[one] < place[other]
        ]

    def parts(self) -> list[list[str]]:
        """Returns the nodes of each connected part."""
        parts: list[list[str]] = []
        seen: set[str] = set()
        for first in self.neighbours:
            if first not in seen:
                seen.add(first)
                parts.append(part := [first])
                for name in part:
                    part += [other for other in self.neighbours[name] if other not in seen]
                    seen.update(self.neighbours[name])
        return parts


def build_graph(spec: GraphSpec, sites: Sequence[str], power_lines: Iterable[Edge], seed: int) -> Graph:
    """Lays the graph over the sites, in the order in which the scenario lists them."""
    edges: Iterable[Edge]
    if isinstance(spec, tuple):
        edges = [(one, other) for one, other in spec]
    elif isinstance(spec, RandomGraph) or spec == "random":
        random = spec if isinstance(spec, RandomGraph) else RandomGraph(kind="random")
        edges = _random_edges(sites, random.degree, seed if random.seed is None else random.seed)
    elif spec == "complete":
        edges = combinations(sites, 2)
    elif spec == "power_lines":
        edges = power_lines
    else:
        edges = pairwise([*sites, *sites[: spec == "ring" and len(sites) > 2]])
    return Graph(sites, edges)


def _random_edges(sites: Sequence[str], degree: float, seed: int) -> Iterator[Edge]:
    """A random tree, so that the graph is connected, and then random further edges."""
    # Of all its methods, Python promises the same numbers in every version only for `random`.
    draw, count = Random(seed).random, len(sites)
    order = sorted(range(count), key=lambda _: draw())
    chosen = {frozenset((order[at], order[int(draw() * at)])) for at in range(1, count)}
    while len(chosen) < min(round(min(degree, count) * count / 2), count * (count - 1) // 2):
        if len(pair := frozenset((int(draw() * count), int(draw() * count)))) == 2:
            chosen.add(pair)
    return ((sites[min(pair)], sites[max(pair)]) for pair in chosen)
