"""A household's step as a plain QP on OSQP: any number of batteries, each with a cost of its own."""

from collections.abc import Sequence

import numpy as np
import osqp
from scipy import sparse

from ...base.record import Array
from ...models.devices import Battery
from ...models.solvers.osqp_interrupt import solve_osqp
from .reserve import reserve

_ACCURACY = 1e-6


class BatteryQP:
    """Minimises Σ f_b(p_b)/ρ + ½‖Σ p_b − target‖² over the batteries' schedules p_b = c_b − d_b.

    The variables are each battery's charge, discharge and stored energy in every step, in units of the largest
    rating, so that OSQP's tolerances mean the same at any size.
    """

    def __init__(self, batteries: Sequence[Battery], step_hours: float, iterations: int = 4000) -> None:
        self._batteries = batteries
        self._hours = step_hours
        self._iterations = iterations
        self._unit_kw = max(max(battery.charge_kw, battery.discharge_kw) for battery in batteries) or 1.0
        self._has_costs = any(battery.quadratic_cost for battery in batteries)
        self._built_for: int | None = None
        self._rho: float | None = None
        self._bounded_for: object = None

    def nearest(
        self, target_kw: Array, stored_kwh: Sequence[float], rho: float | None, full_in: int | None = None
    ) -> tuple[Array, bool]:
        """A row of power for each battery, and whether OSQP reached its accuracy. `rho=None` leaves the costs out."""
        steps = len(target_kw)
        if steps != self._built_for:
            self._build(steps)
            self._built_for, self._bounded_for, self._rho = steps, None, None
        if self._has_costs and rho != self._rho:
            self._solver.update(Px=self._pull + (self._costs / rho if rho else 0))
            self._rho = rho
        if (stored_kwh, full_in) != self._bounded_for:
            low, high = self._bounds(stored_kwh, steps, full_in)
            self._solver.update(l=low, u=high)
            self._bounded_for = stored_kwh, full_in
        pull = target_kw / self._unit_kw
        self._solver.update(q=np.tile(np.concatenate([-pull, pull, np.zeros(steps)]), len(self._batteries)))
        # Each further call goes on from where the last one stopped.
        for _ in range(10):
            result = solve_osqp(self._solver)
            if accurate := result.info.status_val == osqp.SolverStatus.OSQP_SOLVED:
                break
        if not (np.abs(result.x) < 1e6).all():
            self._built_for = None
            return np.zeros((len(self._batteries), steps)), False
        charge, discharge, _ = result.x.reshape(len(self._batteries), 3, steps).transpose(1, 0, 2)
        return (charge - discharge) * self._unit_kw, accurate

    def _build(self, steps: int) -> None:
        one = sparse.identity(steps)
        power = sparse.hstack([one, -one, sparse.csr_matrix((steps, steps))])
        total = sparse.hstack([power] * len(self._batteries))
        curvature = sparse.triu(total.T @ total, format="csc").sorted_indices()
        weights = [2 * battery.quadratic_cost * self._hours for battery in self._batteries]
        costs = sparse.block_diag([weight * power.T @ power for weight in weights], format="csr")
        # The costs add to entries that are there anyway, so a new ρ needs no new set-up.
        entries = curvature.tocoo()
        self._pull, self._costs = entries.data.copy(), np.asarray(costs[entries.row, entries.col]).ravel()
        rows = sparse.block_diag([self._rows(battery, steps) for battery in self._batteries], format="csc")
        low, high = self._bounds([battery.initial_kwh for battery in self._batteries], steps, None)
        self._solver = osqp.OSQP()
        self._solver.setup(
            curvature,
            np.zeros(rows.shape[1]),
            rows,
            low,
            high,
            eps_abs=_ACCURACY,
            eps_rel=_ACCURACY,
            max_iter=self._iterations,
            # Left alone, OSQP picks this interval by the wall clock, and runs would not repeat.
            adaptive_rho_interval=50,
            verbose=False,
        )

    def _rows(self, battery: Battery, steps: int) -> sparse.spmatrix:
        """The dynamics, the sharing of a step, and then each variable's own range."""
        one = sparse.identity(steps)
        carried = one - battery.retention(self._hours) * sparse.eye(steps, k=-1)
        dynamics = [-battery.charge_efficiency * one, one / battery.discharge_efficiency, carried]
        sharing = [
            one * self._unit_kw / (rating or self._unit_kw) for rating in (battery.charge_kw, battery.discharge_kw)
        ]
        return sparse.vstack([sparse.bmat([dynamics, [*sharing, None]]), sparse.identity(3 * steps)])

    def _bounds(self, stored_kwh: Sequence[float], steps: int, full_in: int | None) -> tuple[Array, Array]:
        unit_kwh = self._unit_kw * self._hours
        zeros, ones = np.zeros(steps), np.ones(steps)
        low: list[Array] = []
        high: list[Array] = []
        for battery, stored in zip(self._batteries, stored_kwh, strict=True):
            start = zeros.copy()
            start[0] = battery.retention(self._hours) * stored / unit_kwh
            low += [start, zeros, zeros, zeros, self._floor_kwh(battery, stored, steps, full_in) / unit_kwh]
            high += [start, ones, ones * battery.charge_kw / self._unit_kw, ones * battery.discharge_kw / self._unit_kw]
            high += [ones * battery.capacity_kwh / unit_kwh]
        return np.concatenate(low), np.concatenate(high)

    def _floor_kwh(self, battery: Battery, stored_kwh: float, steps: int, full_in: int | None) -> Array:
        """The least charge after each step: what is asked, or the most that the battery can reach."""
        floor_kwh = np.full(steps, battery.min_kwh)
        floor_kwh[-1] = max(battery.min_kwh, battery.final_kwh or 0.0)
        step, reserve_kwh = reserve(battery, full_in, steps, self._hours)
        floor_kwh[step] = max(floor_kwh[step], reserve_kwh)
        for step in range(steps):
            stored_kwh = battery.reachable_kwh(stored_kwh, 1, self._hours)
            floor_kwh[step] = min(floor_kwh[step], stored_kwh)
        return floor_kwh
