"""One step's choice of powers for the devices of all groups, and its linear model around a point."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...models.cooperative.evaluation import Evaluation, Evaluator
from ...models.cooperative.model import Conditions

_PROBE = 1e-3
"""The step of a finite difference, as a share of a device's range."""
_CURVATURE_PROBE = 0.02


class Prices(NamedTuple):
    """What a kW adds to the objective, once that is signed so that less is better."""

    devices: Array
    slack: tuple[float, float]
    """While the slack supplies power, and while it takes power."""
    losses: float


@dataclass(frozen=True)
class Linearisation:
    """The power flow near `shares`. Each quantity is a row: its slope for each device, and then its constant."""

    shares: Array
    slack_kw: Array
    losses_kw: Array
    limits: Array
    """Each is kept where it is at most 0. The units are those of `Evaluation.violation`."""
    limit_of_row: NDArray[np.intp]
    """Numbers the physical limits. A branch has several rows, and the worst of them counts."""
    is_voltage: NDArray[np.bool_]


class JointProblem:
    """The devices that have a range may move within it, and the others stay. A point is a share of each range."""

    def __init__(
        self, evaluator: Evaluator, conditions: Conditions, device_kw: Array, min_kw: Array, max_kw: Array
    ) -> None:
        self._evaluator = evaluator
        self._conditions = conditions
        self._part = evaluator.live_part(conditions)
        self._device_kw = device_kw
        self.free = np.flatnonzero((max_kw > min_kw) & (self._part.devices_free > 0))
        self.min_kw, self.max_kw = min_kw[self.free], max_kw[self.free]
        self.range_kw = self.max_kw - self.min_kw
        self.is_a = {kind: marks[self.free] > 0 for kind, marks in evaluator.is_a.items()}
        self.prices = self._prices()

    def shares(self, device_kw: Array) -> Array:
        """The nearest point that the devices can take."""
        shares = np.clip((device_kw[self.free] - self.min_kw) / self.range_kw, 0.0, 1.0)
        return np.where(self.is_a["renewable"], shares > 0, shares)

    def device_kw(self, shares: Array) -> Array:
        """The power of every device, with a row for each row of `shares`."""
        device_kw = np.repeat(self._device_kw[None], len(shares), axis=0)
        device_kw[:, self.free] = np.where(shares == 1, self.max_kw, self.min_kw + shares * self.range_kw)
        return device_kw

    def evaluate(self, device_kw: Array) -> tuple[Evaluation, Array]:
        """Returns the power flow of each row, and its objective, signed so that less is better."""
        outcome = self._evaluator.evaluate(self._conditions, device_kw)
        return outcome, self._evaluator.sense * self._evaluator.value(self._conditions, outcome)

    def linearise(self, shares: Array) -> tuple[Linearisation, float] | None:
        """Returns the linear model and the violation at `shares`, or `None` where the power flow has no solution."""
        count, network = len(shares), self._part.network
        probes = shares + _PROBE * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        outcome, _ = self.evaluate(self.device_kw(probes))
        flows = outcome.flows
        if not flows.converged.all():
            return None

        def affine(values: Array) -> Array:
            slopes = (values[1 : count + 1] - values[count + 1 :]).T / (2 * _PROBE)
            return np.column_stack([slopes, values[0] - slopes @ shares])

        limits = [flows.voltage_pu - network.high_pu, network.low_pu - flows.voltage_pu]
        if former := self._part.former:
            outside_kw = np.column_stack([flows.slack_kw - former.max_kw, former.min_kw - flows.slack_kw])
            limits.append(outside_kw / (former.max_kw or 1.0))
        others = sum(each.shape[1] for each in limits)
        # The slope of a current says nothing of the limit in the other direction. The active power bounds both.
        active = flows.flow_kw / network.most_flow_kw
        limits += [flows.loading - 1, active - 1, -active - 1]
        limit_of_row = np.concatenate([np.arange(others), *[others + np.arange(len(network.branches))] * 3])
        slack_kw, losses_kw = affine(np.column_stack([flows.slack_kw, outcome.losses_kw]))
        is_voltage = limit_of_row < 2 * len(network.buses)
        model = Linearisation(shares, slack_kw, losses_kw, affine(np.hstack(limits)), limit_of_row, is_voltage)
        return model, float(outcome.violation[0])

    def loss_curvature(self, shares: Array) -> Array:
        """Returns rows V such that a move d adds |V·d|² kW to the losses' linear model."""
        count = len(shares)
        first, second = np.triu_indices(count)
        unit = np.eye(count)
        probes = shares + _CURVATURE_PROBE * np.vstack([np.zeros(count), unit, unit[first] + unit[second]])
        outcome, _ = self.evaluate(self.device_kw(probes))
        if not outcome.flows.converged.all():
            return np.zeros((0, count))
        here_kw, single_kw, double_kw = np.split(outcome.losses_kw, [1, count + 1])
        hessian = np.zeros((count, count))
        hessian[first, second] = (double_kw - single_kw[first] - single_kw[second] + here_kw) / _CURVATURE_PROBE**2
        values, vectors = np.linalg.eigh(hessian, UPLO="U")
        kept = values > 1e-6 * abs(values.max())
        rows: Array = (vectors[:, kept] * np.sqrt(values[kept] / 2)).T
        return rows

    def _prices(self) -> Prices:
        """Every objective is linear in the devices' powers, the import, the export and the losses."""
        evaluator, count = self._evaluator, len(self._device_kw)
        unit = np.eye(count + 3)
        device_kw = unit[:, :count]
        one_kw_each = replace(
            self.evaluate(self._device_kw[None])[0],
            device_kw=device_kw,
            grid_kw=unit[count] - unit[count + 1],
            losses_kw=unit[count + 2],
            served_kw=device_kw @ evaluator.is_a["flexible_load"],
        )
        prices = evaluator.sense * evaluator.value(self._conditions, one_kw_each)
        former = self._part.former
        supplying, taking = (prices[former.index],) * 2 if former else (prices[count], -prices[count + 1])
        return Prices(prices[self.free], (float(supplying), float(taking)), float(prices[count + 2]))
