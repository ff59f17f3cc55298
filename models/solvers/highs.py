"""Linear and mixed-integer programs on HiGHS: one thread, silent, and bounded by nodes rather than time."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...base.record import Array

Columns: TypeAlias = NDArray[np.int32]

MAX_NODES = 1000

_STATUS = highspy.HighsModelStatus
_NO_SOLUTION = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
# A scheduler with threads does not survive a fork, and hundreds of controllers share the cores.
_ALWAYS = {"output_flag": False, "threads": 1}
# On programs this small, these cost more than the branching that they save.
_SEARCH = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class SolverError(RuntimeError):
    """HiGHS stopped with neither a solution nor a proof that there is none."""


@dataclass(frozen=True)
class Incumbent:
    """The best solution that a mixed-integer search found."""

    values: Array
    gap: float
    """How far the optimum may lie below it, as a share; 0 if the search reached the gap that was asked for."""


class LinearProgram:
    """An LP or a MILP. Once all columns and rows are added, `cost`, `lower` and `upper` may change between solves."""

    def __init__(self) -> None:
        self.cost: Array = np.zeros(0)
        self.lower: Array = np.zeros(0)
        self.upper: Array = np.zeros(0)
        self._entries: list[tuple[Columns, Columns, Array]] = []
        self._row_bounds: list[Array] = []
        self._row_count = 0
        self._simplex: highspy.Highs | None = None

    def add_columns(
        self, shape: tuple[int, ...], upper: ArrayLike, *, lower: ArrayLike = 0.0, cost: ArrayLike = 0.0
    ) -> Columns:
        first = len(self.cost)
        self.cost, self.lower, self.upper = (
            np.concatenate([known, _spread(new, shape)])
            for known, new in ((self.cost, cost), (self.lower, lower), (self.upper, upper))
        )
        return np.arange(first, len(self.cost), dtype=np.int32).reshape(shape)

    def add_rows(
        self,
        shape: tuple[int, ...],
        terms: Iterable[tuple[ArrayLike, Columns]],
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Bounds a sum of factors times columns. Leading axes of a term that `shape` lacks are summed over."""
        rows = self._row_count + np.arange(prod(shape), dtype=np.int32)
        self._row_count += rows.size
        for factor, columns in terms:
            if columns.size:
                repeated = rows[np.arange(columns.size) % rows.size]
                self._entries.append((repeated, columns.ravel(), _spread(factor, columns.shape)))
        self._row_bounds.append(np.array([_spread(lower, shape), _spread(upper, shape)]))

    def solve(self) -> Array | None:
        """Returns the optimum of the LP relaxation, or `None` if there is no solution."""
        if self._simplex is None:
            self._simplex = self._load(np.zeros(len(self.cost), dtype=bool), {"presolve": "off"})
        else:
            every = np.arange(len(self.cost), dtype=np.int32)
            self._simplex.changeColsCost(len(every), every, self.cost)
            self._simplex.changeColsBounds(len(every), every, self.lower, self.upper)
        highs = self._simplex
        status = _run(highs)
        if status != _STATUS.kOptimal and status not in _NO_SOLUTION:
            highs = self._simplex = self._load(np.zeros(len(self.cost), dtype=bool), {})
            status = _run(highs)
        if status in _NO_SOLUTION:
            return None
        if status != _STATUS.kOptimal:
            raise SolverError(f"HiGHS stopped twice on a linear program: {highs.modelStatusToString(status)}")
        return np.array(highs.getSolution().col_value)

    def search(self, integer: NDArray[np.bool_], gap: float, start: Array | None = None) -> Incumbent | None:
        """The best solution with integers in the marked columns, or `None` if there is no solution."""
        # Without a first solution, a second search goes on until it has one, with all heuristics.
        for options in ({**_SEARCH, "mip_max_nodes": MAX_NODES}, {"mip_max_improving_sols": 1}):
            highs = self._load(integer, {**options, "mip_rel_gap": gap})
            if start is not None:
                highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
            status = _run(highs)
            if status in _NO_SOLUTION:
                return None
            info = highs.getInfo()
            if info.primal_solution_status == _FEASIBLE:
                left = 0.0 if status == _STATUS.kOptimal else info.mip_gap
                return Incumbent(np.array(highs.getSolution().col_value), left)
        raise SolverError(f"HiGHS found no solution: {highs.modelStatusToString(status)}")

    def _load(self, integer: NDArray[np.bool_], options: dict[str, bool | int | float | str]) -> highspy.Highs:
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {**_ALWAYS, **options}.items():
            highs.setOptionValue(name, value)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        used = np.flatnonzero(values)
        order = used[np.argsort(columns[used], kind="stable")]
        starts = np.searchsorted(columns[order], np.arange(len(self.cost))).astype(np.int32)
        row_lower, row_upper = np.concatenate(self._row_bounds, axis=1)
        sizes = len(self.cost), self._row_count, len(order)
        layout = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        bounds = self.cost, self.lower, self.upper, row_lower, row_upper
        matrix = starts, rows[order], values[order]
        if highs.passModel(*sizes, *layout, *bounds, *matrix, integer.astype(np.int32)) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the program: its numbers are too far apart in size")
        return highs


def _spread(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Flat and broadcast, at a tenth of the cost of numpy's own broadcasting functions."""
    spread = np.empty(shape)
    spread[...] = values
    return spread.ravel()


def _run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    if highs.run() == highspy.HighsStatus.kError:
        # HiGHS refuses to run if other code in this process has started its scheduler with more threads.
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
    return highs.getModelStatus()
