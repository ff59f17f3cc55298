"""A tiny method without a coordinator, whose result is known by hand, and a street for it."""

from support.run import write_scenario

CODE = '''
import numpy as np
from pydantic import Field, PositiveFloat

import gridlet
from gridlet import Apply, Broadcast, Measurement, PlanReport, Received, Route, RoundReport

heard = []
"""State of the module, which each controller must have to itself."""


class Load(gridlet.Message):
    kind = "load"
    load_kw: gridlet.OverHorizon = Field(description="The sender's net load")


class Tuning(gridlet.Record):
    gain: PositiveFloat = 0.1
    rho: PositiveFloat = 7.0


class Home:
    """Charges at `gain` kW for each neighbour that it has heard from in this step."""

    def __init__(self, setup):
        self.setup = setup

    def handle(self, event):
        if isinstance(event, Measurement):
            heard.clear()
            self.load_kw = event.values["net_load_kw"]
            yield PlanReport(self.load_kw, cost=0.5)
            yield Broadcast(Load(step=event.step, round=1, load_kw=self.load_kw))
        elif isinstance(event, Received) and isinstance(event.message, Load):
            heard.append(event.sender)
            yield Apply({"charge_kw": [self.setup.tuning.gain * len(heard)]})
            yield RoundReport(len(heard), primal_residual=self.load_kw[0] / len(heard))


Count = gridlet.Method(
    "Counts neighbours", "a test", gridlet.Contract(Route(Load, "household", "household")), {"household": Home}, Tuning
)
'''
BATTERY = {"capacity_kwh": 20, "initial_kwh": 0, "charge_kw": 5, "discharge_kw": 5}
STREET = {
    "scheme": "islanding",
    "method": "mine.py:Count",
    "step_minutes": 60,
    "steps": 2,
    "horizon": 2,
    "households": [
        {"name": name, "load_kw": [at, 3 * at, at], "batteries": [BATTERY]} for at, name in enumerate("abcd", 1)
    ],
}


def write_method(folder, code=CODE, **keys):
    (folder / "mine.py").write_text(code)
    return write_scenario(folder, STREET | keys)


def charging_kw(run, step=0):
    rows = run.series().query(f"element == 'household' and step == {step}")
    return {name: round(kw, 9) for name, kw in zip(rows["name"], rows["battery_kw"], strict=True)}
