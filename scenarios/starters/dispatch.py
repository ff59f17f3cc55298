"""A method for the dispatch scheme that changes one built-in controller: the coordinator hedges the prices."""

import numpy as np
from pydantic import NonNegativeFloat

import gridlet
from gridlet import Ack, Route
from gridlet.protocol.dispatch import Notice


class Tuning(gridlet.Record):
    markup_per_hour: NonNegativeFloat = 0.02


class Hedger(gridlet.built_in("dispatch", "coordinator")):
    """Publishes later imports as dearer than they are expected to be, so that microgrids store energy early."""

    def __init__(self, setup):
        super().__init__(setup)
        self.markup_per_step = setup.tuning.markup_per_hour * setup.step_hours

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            price = event.values["import_price"]
            hedged = price + abs(price) * self.markup_per_step * np.arange(len(price))
            event = gridlet.Measurement(
                event.time_ms, event.step, event.round, {**event.values, "import_price": hedged}
            )
        return super().handle(event)


Hedged = gridlet.Method(
    about="Each microgrid plans on prices that rise with the time ahead",
    origin="an example",
    scheme="dispatch",
    contract=gridlet.Contract(Route(Notice, "coordinator", "microgrid"), Route(Ack, "microgrid", "coordinator")),
    controllers={"coordinator": Hedger, "microgrid": gridlet.built_in("dispatch", "microgrid")},
    tuning=Tuning,
)
