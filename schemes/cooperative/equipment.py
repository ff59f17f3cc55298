"""The true loads and devices: their series, their stored energy and the set points in force."""

import numpy as np

from ...base.record import Array
from ...models.devices import LIMIT_TOLERANCE
from ...scenarios.schemas.cooperative import CooperativeScenario, Device, FeederBattery, FeederGenerator, FlexibleLoad
from ..forecast import forecast
from ..grid import GridState


class Equipment:
    """The feeder's true loads and devices, as arrays. A renewable's set point is 1 or 0; others are in kW."""

    def __init__(self, scenario: CooperativeScenario) -> None:
        self._scenario = scenario
        self.devices = [device for _, device in scenario.devices]
        self.switched = np.array([kind == "renewable" for kind, _ in scenario.devices], np.bool_)
        self.batteries = {at: each for at, each in enumerate(self.devices) if isinstance(each, FeederBattery)}
        self.stored_kwh = {at: battery.initial_kwh for at, battery in self.batteries.items()}
        self.set_point = np.array([_starting_point(device) for device in self.devices])
        self.min_kw, self.max_kw = np.zeros((2, len(self.devices)))
        self.expected_max_kw = self.max_kw.copy()
        self.load_kw = self.expected_load_kw = np.zeros(len(scenario.loads))

    def begin(self, step: int, grid: GridState) -> None:
        loads = self._scenario.loads
        self.load_kw = np.array([load.load_kw.values[step] for load in loads])
        self.expected_load_kw = np.array([self._expected(load.load_kw.values, step, load.name) for load in loads])
        self.find_limits(step, grid)
        self.set_point = self.limited(self.set_point)

    def find_limits(self, step: int, grid: GridState) -> None:
        hours = self._scenario.step_hours
        limits = []
        for at, device in enumerate(self.devices):
            expected = None
            if isinstance(device, FlexibleLoad):
                low, high = device.min_kw.values[step], device.max_kw.values[step]
            elif isinstance(device, FeederGenerator):
                low, high = device.min_kw, device.max_kw
            elif isinstance(device, FeederBattery):
                stored_kwh = self.stored_kwh[at]
                low, high = 0 - device.most_discharge_kw(stored_kwh, hours), device.most_charge_kw(stored_kwh, hours)
            elif grid.renewable_out(device.name, device.source):
                low = high = 0.0
            else:
                low, high = 0.0, device.available_kw.values[step]
                expected = self._expected(device.available_kw.values, step, device.name)
            limits.append((low, high, high if expected is None else expected))
        self.min_kw, self.max_kw, self.expected_max_kw = np.array(limits, np.float64).reshape(-1, 3).T

    def _expected(self, truth: Array, step: int, name: str) -> float:
        return float(forecast(self._scenario, truth, step, name)[0])

    def limited(self, set_point: Array) -> Array:
        return np.where(self.switched, set_point >= 0.5, np.clip(set_point, self.min_kw, self.max_kw))

    def power_kw(self, *, expected: bool = False) -> Array:
        """What the set points in force give on a live bus."""
        on_kw = self.expected_max_kw if expected else self.max_kw
        return self.limited(self.set_point) * np.where(self.switched, on_kw, 1.0)

    def violations(self) -> list[str]:
        found = []
        for at in np.flatnonzero(self.limited(self.set_point) != self.set_point):
            device, ordered = self.devices[at], self.set_point[at]
            if self.switched[at]:
                found.append(f"{device.name} was ordered to {ordered:g}, but is either on (1) or off (0)")
                continue
            rating_kw = max(device.charge_kw, device.discharge_kw) if isinstance(device, FeederBattery) else None
            margin_kw = LIMIT_TOLERANCE * (self.max_kw[at] if rating_kw is None else rating_kw)
            if not self.min_kw[at] - margin_kw <= ordered <= self.max_kw[at] + margin_kw:
                found.append(
                    f"{device.name} was ordered to {ordered:g} kW, "
                    f"but can do {self.min_kw[at]:g} to {self.max_kw[at]:g} kW"
                )
        return found

    def move_on(self, true_kw: Array) -> None:
        self.set_point = self.limited(self.set_point)
        for at, battery in self.batteries.items():
            charge_kw, discharge_kw = max(true_kw[at], 0.0), max(-true_kw[at], 0.0)
            stored_kwh = battery.stored_after(self.stored_kwh[at], charge_kw, discharge_kw, self._scenario.step_hours)
            self.stored_kwh[at] = float(min(max(stored_kwh, 0.0), battery.capacity_kwh))


def _starting_point(device: Device) -> float:
    """Away from the plateaus on which one group at a time would stall."""
    if isinstance(device, FlexibleLoad):
        usual = float(device.min_kw.values[0] + device.max_kw.values[0]) / 2
    elif isinstance(device, FeederGenerator):
        usual = device.min_kw
    elif isinstance(device, FeederBattery):
        usual = 0.0
    else:
        return float(device.initial_kw != 0)
    return usual if device.initial_kw is None else device.initial_kw
