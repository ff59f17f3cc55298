"""The charge that a plan must reach for a battery to be full at a disconnection."""

from ...models.devices import Battery


def reserve(battery: Battery, full_in: int | None, horizon: int, step_hours: float) -> tuple[int, float]:
    """Returns a step of the horizon and the least charge after it, for the battery to be full in `full_in` steps.

    If that lies beyond the horizon, the plan ends with the charge from which full power still fills the battery.
    """
    if full_in is None:
        return 0, 0.0
    needed_kwh, gain_kwh = battery.capacity_kwh, step_hours * battery.charge_efficiency * battery.charge_kw
    for _ in range(full_in - horizon):
        before_kwh = min(max(needed_kwh - gain_kwh, 0.0) / battery.retention(step_hours), battery.capacity_kwh)
        if before_kwh == needed_kwh:
            break
        needed_kwh = before_kwh
    return min(full_in, horizon) - 1, needed_kwh
