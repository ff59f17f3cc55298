"""Small quadratic programmes that are solved again and again: DAQP from its last active set, OSQP if it fails."""

import daqp
import numpy as np

from ...base.record import Array

UNBOUNDED = 1e30
"""DAQP's infinity."""

ITERATION_LIMIT = 20_000

_OPTIMAL = 1
_EQUALITY = 5
_SETTINGS = {"primal_tol": 1e-7}


class DenseQp:
    """Minimises ½·xᵀHx + fᵀx, with H positive definite and the numbers near 1.

    Bounds are those of each variable followed by those of each of `rows`, whose first `equalities` hold exactly.
    """

    def __init__(self, hessian: Array, rows: Array, equalities: int = 0) -> None:
        self._hessian = np.ascontiguousarray(hessian)
        self._rows = np.ascontiguousarray(rows)
        self._sense = np.zeros(len(hessian) + len(rows), dtype=np.intc)
        self._sense[len(hessian) : len(hessian) + equalities] = _EQUALITY
        self._warm: daqp.Model | None = None
        self._bounds_changed = False
        self._lower = np.full(len(self._sense), -UNBOUNDED)
        self._upper = np.full(len(self._sense), UNBOUNDED)

    def bound(self, lower: Array, upper: Array) -> None:
        self._lower = np.maximum(lower, -UNBOUNDED)
        self._upper = np.minimum(upper, UNBOUNDED)
        # DAQP takes equal bounds for a new equality and factors afresh, which costs ten times the update.
        variables = len(self._hessian)
        self._upper[:variables] = np.maximum(self._upper[:variables], self._lower[:variables] + 1e-9)
        self._bounds_changed = True

    def solve(self, linear: Array) -> Array | None:
        """The minimiser, or None if no solver reports one as optimal."""
        linear = np.ascontiguousarray(linear)
        if self._warm is not None:
            bounds = {"bupper": self._upper, "blower": self._lower} if self._bounds_changed else {}
            self._bounds_changed = False
            if self._warm.update(f=linear, **bounds) >= 0 and (x := self._run(self._warm)) is not None:
                return x
        self._bounds_changed = False
        self._warm = self._set_up(linear)
        if self._warm is not None and (x := self._run(self._warm)) is not None:
            return x
        self._warm = None
        return self._by_osqp(linear)

    def value(self, linear: Array, x: Array) -> float:
        return float(x @ (self._hessian @ x / 2 + linear))

    def _set_up(self, linear: Array) -> daqp.Model | None:
        model = daqp.Model()
        model.settings = {**_SETTINGS, "iter_limit": ITERATION_LIMIT}
        status, _ = model.setup(self._hessian, linear, self._rows, self._upper, self._lower, self._sense.copy())
        return model if status >= 0 else None

    @staticmethod
    def _run(model: daqp.Model) -> Array | None:
        x: Array
        x, _, status, _ = model.solve()
        return x if status == _OPTIMAL else None

    def _by_osqp(self, linear: Array) -> Array | None:
        # Loaded here because most controllers never need it, and scipy.sparse is slow to load.
        import osqp
        from scipy import sparse

        from .osqp_interrupt import solve_osqp

        solver = osqp.OSQP()
        solver.setup(
            sparse.csc_matrix(np.triu(self._hessian)),
            linear,
            sparse.csc_matrix(np.vstack([np.eye(len(linear)), self._rows])),
            self._lower,
            self._upper,
            eps_abs=1e-7,
            eps_rel=1e-8,
            max_iter=ITERATION_LIMIT,
            adaptive_rho_interval=50,
            verbose=False,
        )
        result = solve_osqp(solver)
        return np.array(result.x) if result.info.status == "solved" else None
