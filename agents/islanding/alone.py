"""A household that cooperates with nobody."""

from collections.abc import Sequence

import numpy as np

from ...protocol.controller import Action, Apply, Event, Measurement, Report
from ...protocol.islanding import LoneHouseholdSlice
from .household import warm_up
from .storage import HomeStorage

__all__ = ["LoneHousehold", "warm_up"]


class LoneHousehold:
    """Flattens its own demand, fills its batteries for a disconnection that it knows of, then supplies itself."""

    def __init__(self, setup: LoneHouseholdSlice) -> None:
        self._target_kw = setup.target_kw
        self._storage = HomeStorage(setup.batteries, setup.step_hours, setup.solver)
        filling = [battery.model_copy(update={"final_kwh": battery.capacity_kwh}) for battery in setup.batteries]
        self._filling = HomeStorage(filling, setup.step_hours, setup.solver)

    def handle(self, event: Event) -> Sequence[Action]:
        if not isinstance(event, Measurement):
            return ()
        values = event.values
        net_load_kw, window = values["net_load_kw"], values["window"]
        self._storage.stored_kwh = self._filling.stored_kwh = values["stored_kwh"]
        ahead = 0 if not values["connected"] else len(net_load_kw) if window is None else window[0]
        if not ahead:
            return (Apply(self._storage.self_supply(net_load_kw[0])),)
        storage = self._storage if window is None else self._filling
        net_load_kw = net_load_kw[:ahead]
        level_kw = net_load_kw.mean() if self._target_kw is None else self._target_kw
        # With ρ = 2 the distance to the level weighs against the private cost as it would for a street of one.
        schedules = storage.nearest(level_kw - net_load_kw, rho=2.0)
        plan = {"demand_kw": sum(schedules, np.array(net_load_kw)), "private_cost": storage.cost(schedules)}
        trouble = "OSQP stopped short of its accuracy" if storage.inaccurate else ""
        return Apply(storage.set_points(schedules)), Report(plan, degraded=trouble)
