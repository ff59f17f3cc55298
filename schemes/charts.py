"""Pictures as data. Schemes say what to draw; the report and the dashboard draw it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias


@dataclass(frozen=True)
class Trace:
    """A curve with one value a step, from step 0. Stacked traces pile up above and below zero."""

    name: str
    values: Sequence[float]
    style: Literal["line", "dashed", "stack"] = "line"


@dataclass(frozen=True)
class Band:
    """Shaded steps, both ends included."""

    label: str
    first_step: int
    last_step: int


@dataclass(frozen=True)
class TimeChart:
    """A chart of traces over the steps of a run."""

    title: str
    y_label: str
    traces: Sequence[Trace]
    bands: Sequence[Band] = ()


@dataclass(frozen=True)
class Node:
    """A bus or a site in a `NetworkChart`."""

    name: str
    values: Sequence[float]
    """One a step; NaN while the node is dead."""


@dataclass(frozen=True)
class Edge:
    """A line in a `NetworkChart`."""

    name: str
    between: tuple[str, str]
    flow_kw: Sequence[float]
    """One a step, from the first node to the second; NaN while the line is open or dead."""


@dataclass(frozen=True)
class NetworkChart:
    """A graph that can be looked at step by step. The first node is the root of its layout."""

    title: str
    node_label: str
    nodes: Sequence[Node]
    edges: Sequence[Edge]


Figure: TypeAlias = TimeChart | NetworkChart


def bands(label: str, flags: Sequence[bool]) -> list[Band]:
    """A band for each run of steps whose flag is set."""
    padded = [False, *map(bool, flags), False]
    edges = [step for step in range(len(flags) + 1) if padded[step] != padded[step + 1]]
    return [Band(label, first, end - 1) for first, end in zip(edges[::2], edges[1::2], strict=True)]
