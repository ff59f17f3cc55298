"""Islanding by one controller that knows, and commands, every household."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...base.record import Array
from ...models.devices import Battery
from ...protocol.controller import Action, Apply, Event, Measurement, Report
from ...protocol.islanding import CentralSlice
from .central_model import InaccurateError, Neighbourhood
from .reserve import Reserve

_NO_BATTERY = Battery(capacity_kwh=0, initial_kwh=0, charge_kw=0, discharge_kw=0)


class CentralIslanding:
    """`method: central`: finds the longest window by LP, flattens by QP, and sets every battery."""

    def __init__(self, setup: CentralSlice) -> None:
        self._batteries = setup.batteries
        # cvxpy takes no variable without rows.
        self._setup = setup if setup.batteries else setup.model_copy(update={"batteries": (_NO_BATTERY,)})
        self._planned_step = 0
        self._planned_for: object = None
        self._last_end = 0
        self._reserve = Reserve(setup.as_published)
        self._charge_kw: Array = np.zeros((0, 0))
        self._discharge_kw: Array = np.zeros((0, 0))

    def handle(self, event: Event) -> Iterator[Action]:
        if not isinstance(event, Measurement):
            return
        values = event.values
        grid = (values["outage"], tuple(values["connected"]))
        switch: dict[str, int] = {}
        if grid != self._planned_for or not 0 < event.step - self._planned_step < self._setup.replan_every:
            try:
                belief = self._plan(event.step, values)
            except InaccurateError as error:
                self._planned_for = None
                yield Apply({}, fallback=True)
                yield Report(degraded=f"the central problem was not solved ({error}), so the batteries rest")
                return
            self._planned_step, self._planned_for = event.step, grid
            switch = {"reconnect_step": self._last_end} if values["window"] else {}
            yield Report(belief)
        yield Apply(self._set_points(event.step - self._planned_step, values) | switch)

    def _plan(self, step: int, values: Mapping[str, Any]) -> dict[str, float]:
        stored_kwh, connected = (np.array(values[key] or [0], dtype=float) for key in ("stored_kwh", "connected"))
        neighbourhood = Neighbourhood(self._setup, values["net_load_kw"], stored_kwh, connected)
        window = range(*values["window"] or (0,))
        length, shortfall_kw = neighbourhood.longest(window, guess=self._last_end - step - window.start)
        self._reserve.begin(values)
        self._reserve.review(length == len(window))
        if full_in := self._reserve.full_in:
            neighbourhood.fill(full_in)
        self._charge_kw, self._discharge_kw, belief = neighbourhood.flattest(window[:length], shortfall_kw)
        self._last_end = step + window.start + length
        return belief | ({"islanding_steps": length, "proved": True} if window else {})

    def _set_points(self, age: int, values: Mapping[str, Any]) -> dict[str, Any]:
        """The plan's step, cut back where the true charge has drifted from the planned one."""
        hours = self._setup.step_hours
        charge_kw, discharge_kw = [], []
        for row, (battery, stored) in enumerate(zip(self._batteries, values["stored_kwh"], strict=True)):
            charge, discharge = self._charge_kw[row, age], self._discharge_kw[row, age]
            after_kwh = battery.stored_after(stored, charge, discharge, hours)
            too_much_kw = max(after_kwh - battery.capacity_kwh, 0) / (hours * battery.charge_efficiency)
            too_little_kw = max(battery.min_kwh - after_kwh, 0) * battery.discharge_efficiency / hours
            charge_kw.append(max(charge - too_much_kw, 0.0) * values["connected"][row])
            discharge_kw.append(max(discharge - too_little_kw, 0.0) * values["connected"][row])
        return {"charge_kw": charge_kw, "discharge_kw": discharge_kw}
