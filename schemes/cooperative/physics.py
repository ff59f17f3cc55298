"""What the feeder really does under given set points, primary control included."""

from dataclasses import dataclass, replace

import numpy as np

from ...models.devices import LIMIT_TOLERANCE
from ...models.feeder import Transformer
from ...models.feeder_operation import LivePart, Operation, Outcome
from ...models.feeder_survey import DRAWS, Conditions, Kind
from ...models.record import Array
from ..set_points import share

COLLAPSE = "the voltage collapses: the power flow has no solution"

_ITERATIONS = 40
"""Each correction changes the losses a little, which calls for a smaller one."""


@dataclass(frozen=True)
class FeederState:
    conditions: Conditions
    """With the load that is served."""
    outcome: Outcome
    part: LivePart
    lit: bool = True
    imbalance_kw: float = 0.0
    trouble: str = ""

    def violations(self) -> list[str]:
        if not self.lit:
            return []
        network, flows = self.part.network, self.outcome.flows
        voltage_pu, loading = flows.voltage_pu[0], flows.loading[0]
        outside_pu = np.maximum(voltage_pu - network.high_pu, network.low_pu - voltage_pu)
        found = [
            f"bus {network.buses[at]} is at {voltage_pu[at]:.4f} per unit, "
            f"outside {network.low_pu[at]:g} to {network.high_pu[at]:g}"
            for at in np.flatnonzero(outside_pu > LIMIT_TOLERANCE)
        ]
        for at in np.flatnonzero(loading > 1 + LIMIT_TOLERANCE):
            branch = network.branches[at]
            aside = " (a transformer)" if isinstance(branch, Transformer) else ""
            found.append(f"line {branch.name}{aside} carries {loading[at]:.1%} of its limit")
        return found


def blackout(operation: Operation, conditions: Conditions, trouble: str) -> FeederState:
    none_served = replace(conditions, load_kw=np.zeros_like(conditions.load_kw))
    idle = operation.evaluate(none_served, np.zeros((1, len(operation.survey.devices))))
    zero = np.zeros(1)
    outcome = Outcome(idle.flows, np.zeros_like(idle.device_kw), zero, zero, zero, zero)
    return FeederState(none_served, outcome, operation.live_part(conditions), lit=False, trouble=trouble)


def settle(operation: Operation, conditions: Conditions, device_kw: Array, min_kw: Array, max_kw: Array) -> FeederState:
    """The slack takes up any difference. What lies beyond an island's slack is left to primary control."""
    part = operation.live_part(conditions)
    if part.dark:
        return blackout(operation, conditions, "the island has no grid-forming generator")
    ordered_kw = device_kw
    control = _PrimaryControl(operation, part, conditions.load_kw * part.loads_live, device_kw.copy(), min_kw, max_kw)
    for _ in range(_ITERATIONS):
        served = replace(conditions, load_kw=control.load_kw)
        outcome = operation.evaluate(served, control.device_kw[None])
        slack_kw, former = float(outcome.flows.slack_kw[0]), part.former
        excess_kw = slack_kw - min(max(slack_kw, former.min_kw), former.max_kw) if former else 0.0
        if abs(excess_kw) <= 1e-9 * max(abs(slack_kw), 1.0):
            break
        if not control.take_up(excess_kw):
            return blackout(operation, conditions, "the island cannot be balanced within its generator's range")
    if not outcome.flows.converged[0]:
        return blackout(operation, conditions, COLLAPSE)
    imbalance_kw = float(np.abs(control.device_kw - ordered_kw) @ (control.of("battery") + control.of("generator")))
    lost_kw = float((conditions.load_kw * part.loads_live - control.load_kw).sum())
    trouble = f"the island is {lost_kw:.3g} kW short of power" if lost_kw > 1e-6 else ""
    return FeederState(served, outcome, part, imbalance_kw=imbalance_kw, trouble=trouble)


@dataclass
class _PrimaryControl:
    operation: Operation
    part: LivePart
    load_kw: Array
    device_kw: Array
    min_kw: Array
    max_kw: Array

    def of(self, kind: Kind) -> Array:
        return self.part.devices_free * [device.kind == kind for device in self.operation.survey.devices]

    def take_up(self, short_kw: float) -> bool:
        """Storage first, then generators; the rest is unserved or curtailed. False if nothing can give way."""
        left_kw = abs(short_kw)
        kinds: tuple[Kind, ...] = ("battery", "generator", "flexible_load" if short_kw > 0 else "renewable")
        for kind in kinds:
            direction = -np.sign(short_kw) * DRAWS[kind]
            room_kw = self.max_kw - self.device_kw if direction > 0 else self.device_kw - self.min_kw
            moved_kw = share(left_kw, np.maximum(room_kw, 0.0) * self.of(kind))
            self.device_kw = self.device_kw + direction * moved_kw
            left_kw = max(left_kw - float(moved_kw.sum()), 0.0)
        if short_kw > 0 and left_kw > 1e-12:
            room_kw = np.concatenate([np.maximum(self.load_kw, 0.0), self.device_kw * self.of("flexible_load")])
            lost_kw = share(left_kw, room_kw)
            self.load_kw = self.load_kw - lost_kw[: len(self.load_kw)]
            self.device_kw = self.device_kw - lost_kw[len(self.load_kw) :]
            left_kw -= float(lost_kw.sum())
        return left_kw < abs(short_kw)
