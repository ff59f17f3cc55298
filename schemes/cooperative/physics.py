"""What the feeder really does under given set points, primary control included."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.record import Array
from ...models.cooperative.evaluation import Evaluation, Evaluator, LivePart
from ...models.cooperative.model import DRAWS, Conditions
from ...models.cooperative.network import Transformer
from ...models.devices import LIMIT_TOLERANCE
from ..primary_control import Resource, primary_control

COLLAPSE = "the voltage collapses: the power flow has no solution"

_FOR_A_DEFICIT: tuple[Resource, ...] = ("battery", "generator", "flexible_load", "load")
_FOR_A_SURPLUS: tuple[Resource, ...] = ("battery", "generator", "renewable")
_ROUNDING_KW = 1e-9
_VOLTAGE_TOLERANCE_PU = 5e-5
"""A thousandth of a band of 5%, as a flow may pass its limit by a thousandth."""
_ITERATIONS = 40
"""Each correction changes the losses a little, which calls for a smaller one."""


@dataclass(frozen=True)
class FeederState:
    """The feeder's true state after primary control."""

    conditions: Conditions
    """With the load that is served."""
    outcome: Evaluation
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
            for at in np.flatnonzero(outside_pu > _VOLTAGE_TOLERANCE_PU)
        ]
        for at in np.flatnonzero(loading > 1 + LIMIT_TOLERANCE):
            branch = network.branches[at]
            aside = " (a transformer)" if isinstance(branch, Transformer) else ""
            found.append(f"line {branch.name}{aside} carries {loading[at]:.1%} of its limit")
        return found


def blackout(evaluator: Evaluator, conditions: Conditions, trouble: str) -> FeederState:
    none_served = replace(conditions, load_kw=np.zeros_like(conditions.load_kw))
    idle = evaluator.evaluate(none_served, np.zeros((1, len(evaluator.survey.devices))))
    zero = np.zeros(1)
    outcome = Evaluation(idle.flows, np.zeros_like(idle.device_kw), zero, zero, zero, zero)
    return FeederState(none_served, outcome, evaluator.live_part(conditions), lit=False, trouble=trouble)


def settle(evaluator: Evaluator, conditions: Conditions, device_kw: Array, min_kw: Array, max_kw: Array) -> FeederState:
    """The slack takes up any difference. What lies beyond an island's slack is left to primary control."""
    part = evaluator.live_part(conditions)
    if part.dark:
        return blackout(evaluator, conditions, "the island has no grid-forming generator")
    control = _PrimaryControl(evaluator, part, conditions.load_kw * part.loads_live, device_kw, min_kw, max_kw)
    short_kw = 0.0
    for _ in range(_ITERATIONS):
        load_kw, moved_kw, exhausted = control.take_up(short_kw)
        served = replace(conditions, load_kw=load_kw)
        outcome = evaluator.evaluate(served, moved_kw[None])
        if (former := part.former) is None:
            break
        slack_kw = float(outcome.flows.slack_kw[0])
        # Once primary control acts, the slack rests on the limit that it had passed.
        excess_kw = slack_kw - float(np.clip(slack_kw + short_kw, former.min_kw, former.max_kw))
        if abs(excess_kw) <= 1e-8 * max(abs(slack_kw), 1.0):
            break
        if exhausted and excess_kw * short_kw > 0:
            return blackout(evaluator, conditions, "the island cannot be balanced within its generator's range")
        short_kw += excess_kw
    if not outcome.flows.converged[0]:
        return blackout(evaluator, conditions, COLLAPSE)
    imbalance_kw = float(np.abs(moved_kw - device_kw) @ (control.of("battery") + control.of("generator")))
    lost_kw = float((control.load_kw - load_kw).sum())
    trouble = f"the island is {lost_kw:.3g} kW short of power" if lost_kw > 1e-6 else ""
    return FeederState(served, outcome, part, imbalance_kw=imbalance_kw, trouble=trouble)


@dataclass(frozen=True)
class _PrimaryControl:
    """Primary control of an island whose grid-forming generator is at a limit."""

    evaluator: Evaluator
    part: LivePart
    load_kw: Array
    device_kw: Array
    min_kw: Array
    max_kw: Array

    def of(self, kind: str) -> Array:
        return np.where(self.part.devices_free, self.evaluator.is_a[kind], 0.0)

    def take_up(self, short_kw: float) -> tuple[Array, Array, bool]:
        """Returns the power of loads and devices after primary control, and whether an imbalance is left."""
        load_kw, device_kw, left_kw, deficit = self.load_kw, self.device_kw, abs(short_kw), short_kw > 0

        def headroom_kw(resource: Resource) -> Array:
            if resource == "load":
                return np.concatenate([load_kw, device_kw * self.of("flexible_load")])
            room_kw = self.max_kw - device_kw if short_kw * DRAWS[resource] < 0 else device_kw - self.min_kw
            return room_kw * self.of(resource)

        resources = _FOR_A_DEFICIT if deficit else _FOR_A_SURPLUS
        moves = primary_control(deficit, resources, lambda: left_kw, headroom_kw, _ROUNDING_KW)
        for resource, moved_kw in moves:
            if resource == "load":
                load_kw, device_kw = load_kw - moved_kw[: len(load_kw)], device_kw - moved_kw[len(load_kw) :]
            else:
                device_kw = device_kw - np.sign(short_kw) * DRAWS[resource] * moved_kw
            left_kw -= float(moved_kw.sum())
        return load_kw, device_kw, left_kw > _ROUNDING_KW
