"""Every battery of the neighbourhood as arrays, so that a step costs little more for 3,000 homes than for 30."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ...base.record import Array
from ...models.devices import LIMIT_TOLERANCE, Battery


class BatteryBank:
    """All true batteries. `charge_kw` and `discharge_kw` are orders until `enforce_limits`, and real flows after."""

    def __init__(self, batteries: Sequence[Battery], step_hours: float) -> None:
        def each(field: str) -> Array:
            return np.array([getattr(battery, field) for battery in batteries], dtype=float)

        self.stored_kwh = each("initial_kwh")
        self.charge_kw = np.zeros(len(batteries))
        self.discharge_kw = np.zeros(len(batteries))
        self.quadratic_cost = each("quadratic_cost")
        self._hours = step_hours
        self._capacity_kwh, self._min_kwh = each("capacity_kwh"), each("min_kwh")
        self._most_in_kw, self._most_out_kw = each("charge_kw"), each("discharge_kw")
        self._gain, self._drain = each("charge_efficiency"), 1 / each("discharge_efficiency")
        self._retention = np.array([battery.retention(step_hours) for battery in batteries])

    @property
    def power_kw(self) -> Array:
        return self.charge_kw - self.discharge_kw

    def rest(self) -> None:
        self.charge_kw, self.discharge_kw = np.zeros_like(self.charge_kw), np.zeros_like(self.charge_kw)

    def enforce_limits(self) -> Iterator[tuple[int, str]]:
        """Cuts the orders back to what the batteries can do, and yields each that exceeded the tolerance."""
        ordered_in, ordered_out = self.charge_kw, self.discharge_kw
        charge, discharge = np.clip(ordered_in, 0, self._most_in_kw), np.clip(ordered_out, 0, self._most_out_kw)
        step_share = np.maximum(_ratio(charge, self._most_in_kw) + _ratio(discharge, self._most_out_kw), 1)
        charge, discharge = charge / step_share, discharge / step_share
        rating_kw = np.maximum(self._most_in_kw, self._most_out_kw)
        too_strong = np.maximum(abs(ordered_in - charge), abs(ordered_out - discharge)) > LIMIT_TOLERANCE * rating_kw

        after_kwh = self._after_kwh(charge, discharge)
        over_kwh = np.maximum(after_kwh - self._capacity_kwh, 0)
        # Self-discharge alone may take a battery below its minimum; that is nobody's order.
        under_kwh = np.clip(self._min_kwh - after_kwh, 0, discharge * self._drain * self._hours)
        self.charge_kw = np.maximum(charge - over_kwh / (self._hours * self._gain), 0)
        self.discharge_kw = np.maximum(discharge - under_kwh / (self._hours * self._drain), 0)
        tolerance_kwh = LIMIT_TOLERANCE * self._capacity_kwh + 1e-9 * rating_kw
        for row in np.flatnonzero(too_strong | (over_kwh > tolerance_kwh) | (under_kwh > tolerance_kwh)):
            limit = (
                "its power rating" if too_strong[row] else "its capacity" if over_kwh[row] else "the energy it holds"
            )
            yield int(row), f"charge {ordered_in[row]:.4g} kW and discharge {ordered_out[row]:.4g} kW, past {limit}"

    def headroom_kw(self, deficit: bool) -> Array:
        """How far each battery can move to cover a deficit, or to take up a surplus."""
        spare_kw = np.maximum(self._retention * self.stored_kwh - self._min_kwh, 0) / self._hours
        lowest_kw: Array = -np.minimum(self._most_out_kw, spare_kw / self._drain)
        highest_kw: Array = np.minimum(self._most_in_kw, self._room_kw() / self._gain)
        return self.power_kw - lowest_kw if deficit else highest_kw - self.power_kw

    def move(self, rows: NDArray[np.intp], change_kw: Array) -> None:
        """Changes the power of the batteries `rows`. A positive change charges more."""
        gain, drain, room_kw = self._gain[rows], self._drain[rows], self._room_kw()[rows]
        power_kw = self.power_kw[rows] + change_kw
        # A full battery that was wasting energy in order to draw power goes on wasting as much as it needs.
        wasting_kw = _ratio(gain * power_kw - room_kw, drain - gain)
        discharge_kw = np.maximum(np.maximum(-power_kw, 0), np.minimum(wasting_kw, self.discharge_kw[rows]))
        self.charge_kw[rows], self.discharge_kw[rows] = power_kw + discharge_kw, discharge_kw

    def _room_kw(self) -> Array:
        room_kwh: Array = self._capacity_kwh - self._retention * self.stored_kwh
        return room_kwh / self._hours

    def advance(self) -> None:
        self.stored_kwh = np.clip(self._after_kwh(self.charge_kw, self.discharge_kw), 0, self._capacity_kwh)

    def _after_kwh(self, charge_kw: Array, discharge_kw: Array) -> Array:
        gain_kw = self._gain * charge_kw - self._drain * discharge_kw
        after_kwh: Array = self._retention * self.stored_kwh + self._hours * gain_kw
        return after_kwh


def _ratio(top: Array, bottom: Array) -> Array:
    ratio: Array = np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
    return ratio
