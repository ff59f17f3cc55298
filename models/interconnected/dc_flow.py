"""Linearised power flow on any graph of lines: meshed, radial or in pieces."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ...base.record import Array, Mistake, Record


class Line(Record):
    """A lossless line. Its flow is positive from the first of `between` to the second."""

    name: str
    between: tuple[str, str]
    susceptance: PositiveFloat = 1.0
    limit_kw: NonNegativeFloat | None = None
    quadratic_cost: NonNegativeFloat = 0.0

    def mistakes(self) -> Iterator[Mistake]:
        if self.between[0] == self.between[1]:
            yield Mistake(("between",), f"both ends are {self.between[0]}", "name two different microgrids")


class DcNetwork:
    """The closed lines of a graph whose buses are numbered as in `buses`."""

    def __init__(self, buses: Sequence[str], lines: Sequence[Line], open_lines: Collection[str] = ()) -> None:
        number = {name: index for index, name in enumerate(buses)}
        incidence = np.zeros((len(lines), len(buses)))
        part_of = np.arange(len(buses))
        for row, line in zip(incidence, lines, strict=True):
            if line.name not in open_lines:
                source, sink = (number[end] for end in line.between)
                row[source], row[sink] = 1.0, -1.0
                part_of[part_of == part_of[sink]] = part_of[source]
        self.parts: list[list[int]] = [
            np.flatnonzero(part_of == part).tolist() for part in dict.fromkeys(part_of.tolist())
        ]
        """The buses of each connected part."""
        self.limit_kw = np.array([np.inf if line.limit_kw is None else line.limit_kw for line in lines])
        self.quadratic_cost = np.array([line.quadratic_cost for line in lines])

        weighted = np.array([line.susceptance for line in lines])[:, None] * incidence
        laplacian = incidence.T @ weighted
        angles = np.zeros_like(laplacian)
        for part in self.parts:
            # The first bus of each part is the reference of its angles.
            others = np.ix_(part[1:], part[1:])
            angles[others] = np.linalg.inv(laplacian[others])
        self.flow_per_import: Array = -weighted @ angles
        """−F̃ of Hans et al. (10): a row a line, a column a bus."""

    def flows_kw(self, import_kw: Array) -> Array:
        """A row a line, for imports (a row a bus) that sum to zero in each part."""
        return self.flow_per_import @ import_kw

    def cost_per_hour(self, import_kw: Array) -> Array:
        """Of all lines together, for each column of `import_kw`."""
        rates: Array = self.quadratic_cost @ self.flows_kw(import_kw) ** 2
        return rates
