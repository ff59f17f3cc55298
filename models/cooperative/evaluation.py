"""Judges operating points of a feeder: the seven objectives, and how far each point is from feasible."""

from dataclasses import dataclass

import numpy as np

from ...base.record import Array
from .ac_flow import AcFlow, Flows
from .model import DRAWS, MAXIMISED, Conditions, FeederModel, Objective, Terminal

_DIVERGED = 1e6
_ROUNDING = 1e-9


class LivePart:
    """The live buses under one topology and mode, and how loads and devices map onto them."""

    def __init__(self, survey: FeederModel, island: bool, open_lines: frozenset[str]) -> None:
        self.former = survey.former if island else None
        slack_bus = survey.devices[self.former.index].bus if self.former else survey.feeder.source.bus
        self.network = AcFlow(survey.feeder, slack_bus, open_lines)
        self.dark = island and self.former is None
        self.load_buses, self.load_tan_phi = self._incidence(survey.loads)
        self.device_buses, self.device_tan_phi = self._incidence(survey.devices)
        self.loads_live: Array = self.load_buses.sum(axis=1)
        self.devices_live: Array = self.device_buses.sum(axis=1)
        self.devices_free = self.devices_live.copy()
        """1 for a device whose set point has an effect: it is neither dead nor the slack."""
        if self.former:
            self.devices_free[self.former.index] = 0.0
        self.device_buses *= (self.devices_free * [DRAWS[device.kind] for device in survey.devices])[:, None]

    def _incidence(self, terminals: tuple[Terminal, ...]) -> tuple[Array, Array]:
        matrix = np.zeros((len(terminals), len(self.network.buses)))
        for row, terminal in enumerate(terminals):
            if terminal.bus in self.network.index and not self.dark:
                matrix[row, self.network.index[terminal.bus]] = 1.0
        return matrix, np.array([terminal.tan_phi for terminal in terminals])

    def solve(self, load_kw: Array, device_kw: Array) -> Flows:
        draw_kw = device_kw @ self.device_buses + load_kw @ self.load_buses
        draw_kvar = (device_kw * self.device_tan_phi) @ self.device_buses
        return self.network.solve(draw_kw, draw_kvar + (load_kw * self.load_tan_phi) @ self.load_buses)


@dataclass(frozen=True)
class Evaluation:
    """The power flow and the feasibility of several candidates, with a row or an element for each."""

    flows: Flows
    device_kw: Array
    """What the devices really do: 0 where they are dead, and the slack's true power."""
    grid_kw: Array
    losses_kw: Array
    served_kw: Array
    violation: Array
    """The sum of all excesses, each as a share of its limit. 0 is feasible."""


class Evaluator:
    """Runs the feeder's power flow for candidate operating points, and computes their objective."""

    def __init__(self, survey: FeederModel, step_hours: float) -> None:
        self.survey = survey
        self._step_hours = step_hours
        self._parts: dict[tuple[bool, frozenset[str]], LivePart] = {}
        self._last: tuple[object, Evaluation] | None = None
        self._fuel_price = np.array([device.cost_per_kwh for device in survey.devices])
        self.is_a = {kind: np.array([float(device.kind == kind) for device in survey.devices]) for kind in DRAWS}
        self.sense = -1.0 if survey.objective in MAXIMISED else 1.0
        """The factor that makes the objective one to minimise."""

    def live_part(self, conditions: Conditions) -> LivePart:
        key = (conditions.island, conditions.open_lines)
        if key not in self._parts:
            self._parts[key] = LivePart(self.survey, *key)
        return self._parts[key]

    def evaluate(self, conditions: Conditions, device_kw: Array) -> Evaluation:
        """`device_kw` has a row a candidate and a column a device."""
        # A call costs as much as fifty candidates, and once the groups agree the same point comes up every round.
        key = (conditions.key, device_kw.shape, device_kw.tobytes())
        if self._last is None or self._last[0] != key:
            self._last = key, self._evaluate(conditions, device_kw)
        return self._last[1]

    def _evaluate(self, conditions: Conditions, device_kw: Array) -> Evaluation:
        part = self.live_part(conditions)
        flows = part.solve(conditions.load_kw, device_kw)
        network = part.network
        outside_pu = np.maximum(flows.voltage_pu - network.high_pu, network.low_pu - flows.voltage_pu)
        violation = np.maximum(outside_pu, 0.0).sum(axis=1) + np.maximum(flows.loading - 1, 0.0).sum(axis=1)
        true_kw = device_kw * part.devices_live
        if former := part.former:
            true_kw[:, former.index] = flows.slack_kw
            outside_kw = np.maximum(flows.slack_kw - former.max_kw, former.min_kw - flows.slack_kw)
            violation += np.maximum(outside_kw, 0.0) / (former.max_kw or 1.0)
        # Among candidates with no solution, those that ask least of the slack are most likely to be near one.
        violation = np.where(flows.converged, violation, _DIVERGED + np.abs(flows.slack_kw))
        violation[(violation < _ROUNDING) | part.dark] = 0.0
        return Evaluation(
            flows,
            true_kw,
            flows.slack_kw * (not conditions.island),
            flows.loss_kw.sum(axis=1) * (not part.dark),
            conditions.load_kw @ part.loads_live + true_kw @ self.is_a["flexible_load"],
            violation,
        )

    def value(self, conditions: Conditions, outcome: Evaluation, objective: Objective | None = None) -> Array:
        """Returns the model's objective, or another, over one step: kW for losses, else kWh or money."""
        import_price, export_price, retail_price = conditions.prices
        import_kw, export_kw = np.maximum(outcome.grid_kw, 0.0), np.maximum(-outcome.grid_kw, 0.0)
        match objective or self.survey.objective:
            case "losses":
                return outcome.losses_kw
            case "import":
                rate = import_kw
            case "export":
                rate = export_kw
            case "renewable":
                rate = outcome.device_kw @ self.is_a["renewable"]
            case "non_renewable":
                rate = outcome.device_kw @ self.is_a["generator"]
            case "cost":
                rate = import_price * import_kw + outcome.device_kw @ self._fuel_price
            case "profit":
                revenue = retail_price * outcome.served_kw + export_price * export_kw
                rate = revenue - import_price * import_kw - outcome.device_kw @ self._fuel_price
        return self._step_hours * rate
