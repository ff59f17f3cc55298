"""What the scenario discloses of the feeder to those who run its power flow."""

from ...models.cooperative.model import DeviceTerminal, FeederModel, GridFormer, Terminal
from ...scenarios.schemas.cooperative import CooperativeScenario, FeederGenerator


def feeder_model_of(scenario: CooperativeScenario) -> FeederModel:
    devices, former = [], None
    for index, (kind, device) in enumerate(scenario.devices):
        cost_per_kwh = 0.0
        if isinstance(device, FeederGenerator):
            cost_per_kwh = device.cost_per_kwh
            if device.grid_forming:
                former = GridFormer(index=index, min_kw=device.min_kw, max_kw=device.max_kw)
        devices.append(
            DeviceTerminal(
                name=device.name, bus=device.bus, tan_phi=device.tan_phi, kind=kind, cost_per_kwh=cost_per_kwh
            )
        )
    return FeederModel(
        feeder=scenario.feeder,
        loads=tuple(Terminal(name=load.name, bus=load.bus, tan_phi=load.tan_phi) for load in scenario.loads),
        devices=tuple(devices),
        former=former,
        objective=scenario.objective,
        planned_island=scenario.mode == "island",
    )
