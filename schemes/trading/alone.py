"""The same microgrids under the same grid faults, had they never traded: the source of each bill alone."""

from collections.abc import Iterable

from ...agents.dispatch.microgrid import LoneDispatcher
from ...protocol.controller import Apply, Measurement
from ...protocol.dispatch import MicrogridSlice
from ...scenarios.schemas.trading import TradingScenario
from ..base import common_setup
from ..dispatch.plant import DispatchPlant
from ..grid import GridState


class AloneSimulation:
    """Runs `method: alone` in step with the real plant."""

    def __init__(self, scenario: TradingScenario) -> None:
        self.plant = DispatchPlant(scenario, scenario.grid, "alone")
        self._controllers = {
            name: LoneDispatcher(MicrogridSlice(**common_setup(scenario, name), site=site.site))
            for name, site in self.plant.sites.items()
        }

    def begin(self, step: int, grid: GridState) -> None:
        self.plant.begin(step, grid)
        self._control(self._controllers)

    def change(self, grid: GridState) -> None:
        self._control(self.plant.change(grid))

    def meter(self, name: str) -> dict[str, float]:
        """The cost and the unserved energy so far, with the running step as planned."""
        plan, totals = self._controllers[name].planner.own_plan(), self.plant.sites[name].totals
        age, hours = self.plant.step - plan.step, self.plant.scenario.step_hours
        return {
            "cost_alone": totals["cost"] + float(plan.cost[age]),
            "unserved_alone_kwh": totals["unserved_kwh"] + hours * float(plan.schedule.shed_kw[age]),
        }

    def _control(self, names: Iterable[str]) -> None:
        for name in names:
            for action in self._controllers[name].handle(
                Measurement(0.0, self.plant.step, 0, self.plant.measure(name))
            ):
                if isinstance(action, Apply):
                    self.plant.apply(name, action.values)
