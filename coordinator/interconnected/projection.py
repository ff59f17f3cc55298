"""The coordinator's numerics: the exchanges that the lines can carry, and the ADMM update over them."""

from collections.abc import Collection

import numpy as np

from ...base.record import Array
from ...models.interconnected.dc_flow import DcNetwork
from ...models.solvers.dense_qp import DenseQp


class FeasibleExchanges:
    """P_E of Hans et al. (11), for the buses in `trading`: each part balanced, each line within its limit.

    Every other bus is at zero. Arrays have a row a bus and a column a step.
    """

    def __init__(self, network: DcNetwork, trading: Collection[int], base_kw: float) -> None:
        self.trading = np.array(sorted(trading), dtype=np.intp)
        buses = network.flow_per_import.shape[1]
        directions = [np.zeros((buses, 0))]
        for part in network.parts:
            members = [bus for bus in part if bus in trading]
            if len(members) > 1:
                balanced = np.zeros((buses, len(members) - 1))
                balanced[members] = np.linalg.svd(np.ones((1, len(members))))[2][1:].T
                directions.append(balanced)
        # Orthonormal columns that span the balanced exchanges, so that balance holds to rounding error.
        self._basis = np.hstack(directions)
        flows = network.flow_per_import @ self._basis
        self._curvature = 2 * flows.T @ (network.quadratic_cost[:, None] * flows)
        limited = np.isfinite(network.limit_kw) & (np.abs(flows).sum(axis=1) > 1e-9)
        self._flows = flows[limited]
        self._limit = network.limit_kw[limited] / base_kw
        self._base_kw = base_kw
        self._rho = 0.0

    def nearest(self, prox_point_kw: Array, rho: float) -> Array | None:
        """(23): minimises the lines' cost + ρ/2·‖p̂ − (p + λ/ρ)‖² in each step. None if a solver fails."""
        if rho != self._rho:
            self._factor(rho)
        pull = self._basis.T @ prox_point_kw / self._base_kw
        best = self._inverse @ pull
        congested = (np.abs(self._flows @ best) > self._limit[:, None]).any(axis=0)
        for step in np.flatnonzero(congested):
            within_limits = self._qp.solve(-pull[:, step])
            if within_limits is None:
                return None
            best[:, step] = within_limits
        return self._basis @ best * self._base_kw

    def _factor(self, rho: float) -> None:
        size = self._basis.shape[1]
        hessian = np.eye(size) + self._curvature / rho
        self._rho = rho
        self._inverse = np.linalg.inv(hessian)
        self._qp = DenseQp(hessian, self._flows)
        upper = np.concatenate([np.full(size, np.inf), self._limit])
        self._qp.bound(-upper, upper)
