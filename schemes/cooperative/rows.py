"""A step of the feeder as rows of `timeseries.csv`."""

from typing import Any

from ...base.record import Array
from ...models.cooperative.network import Transformer
from ...scenarios.schemas.cooperative import CooperativeScenario
from .equipment import Equipment
from .physics import FeederState

COLUMNS = {
    "power_kw": "Drawn by a load, charged by a battery, given by a generator or renewable, imported by the feeder",
    "available_kw": "What a renewable could give",
    "unserved_kw": "Demand of a load, or least demand of a flexible one, that was not met",
    "stored_kwh": "In a battery at the step's end",
    "voltage_pu": "Of a bus; empty while it is dead",
    "flow_kw": "Into a line or transformer at its first bus; empty while it is dead or open at both ends",
    "loading_percent": "Current of a line, or apparent power of a transformer, against its limit",
    "loss_kw": "Of a line, a transformer or the whole feeder",
    "island": "1 while the feeder is cut off from the grid",
    "objective": "The step's value of the scenario's objective",
}


def step_rows(
    scenario: CooperativeScenario, equipment: Equipment, state: FeederState, unserved_kw: Array, objective: float
) -> list[dict[str, Any]]:
    """`unserved_kw` covers the ordinary loads, then the flexible ones."""
    outcome, unserved = state.outcome, iter(unserved_kw.tolist())
    rows: list[dict[str, Any]] = [
        {
            "element": "feeder",
            "name": "feeder",
            "power_kw": float(outcome.grid_kw[0]) + 0.0,
            "loss_kw": float(outcome.losses_kw[0]),
            "unserved_kw": float(unserved_kw.sum()),
            "island": int(state.conditions.island),
            "objective": objective,
        }
    ]
    for load, power_kw in zip(scenario.loads, state.conditions.load_kw.tolist(), strict=True):
        rows.append({"element": "load", "name": load.name, "power_kw": power_kw, "unserved_kw": next(unserved)})
    for at, (kind, device) in enumerate(scenario.devices):
        row = {"element": kind, "name": device.name, "power_kw": float(outcome.device_kw[0, at]) + 0.0}
        if kind == "flexible_load":
            row["unserved_kw"] = next(unserved)
        elif kind == "renewable":
            row["available_kw"] = float(equipment.max_kw[at])
        elif kind == "battery":
            row["stored_kwh"] = equipment.stored_kwh[at]
        rows.append(row)
    return rows + _network_rows(scenario, state)


def _network_rows(scenario: CooperativeScenario, state: FeederState) -> list[dict[str, Any]]:
    network, flows = state.part.network, state.outcome.flows
    buses: dict[str, dict[str, float]] = {}
    branches: dict[str, dict[str, float]] = {}
    if state.lit:
        buses = {bus: {"voltage_pu": pu} for bus, pu in zip(network.buses, flows.voltage_pu[0].tolist(), strict=True)}
        results = zip(flows.flow_kw[0].tolist(), flows.loading[0].tolist(), flows.loss_kw[0].tolist(), strict=True)
        for branch, (flow_kw, loading, loss_kw) in zip(network.branches, results, strict=True):
            branches[branch.name] = {"flow_kw": flow_kw, "loading_percent": 100 * loading, "loss_kw": loss_kw}
    rows: list[dict[str, Any]] = [{"element": "bus", "name": bus} | buses.get(bus, {}) for bus in scenario.feeder.buses]
    for branch in scenario.feeder.branches:
        element = "transformer" if isinstance(branch, Transformer) else "line"
        rows.append({"element": element, "name": branch.name} | branches.get(branch.name, {}))
    return rows
