"""A method for the cooperative scheme that changes one built-in controller: devices follow orders in coarse steps."""

from pydantic import PositiveInt

import gridlet
from gridlet import Route
from gridlet.protocol import cooperative as messages


class Tuning(gridlet.Record):
    levels: PositiveInt = 20


class SteppedDevice(gridlet.built_in("cooperative", "device")):
    """A device that can only stand at a few levels between its limits, as one with a tap changer would."""

    def __init__(self, setup):
        super().__init__(setup)
        self.levels, self.is_switch = setup.tuning.levels, setup.kind == "renewable"

    def handle(self, event):
        if isinstance(event, gridlet.Measurement):
            self.min_kw, self.max_kw = event.values["min_kw"], event.values["max_kw"]
        for action in super().handle(event) or ():
            if isinstance(action, gridlet.Apply) and not self.is_switch:
                action = gridlet.Apply({"set_point": self.rounded(action.values["set_point"])}, action.fallback)
            yield action

    def rounded(self, set_point):
        step_kw = (self.max_kw - self.min_kw) / self.levels
        return self.min_kw + step_kw * round((set_point - self.min_kw) / step_kw) if step_kw else set_point


Stepped = gridlet.Method(
    about="The groups' search, with devices that move in steps",
    origin="an example",
    scheme="cooperative",
    contract=gridlet.Contract(
        Route(messages.Status, "coordinator", "group"),
        Route(messages.JointMove, "coordinator", "group"),
        Route(messages.OperatingPoints, "group", "group"),
        Route(messages.OperatingPoints, "group", "coordinator"),
        Route(messages.Ranges, "group", "coordinator"),
        Route(messages.Order, "group", "device"),
        Route(messages.DeviceState, "device", "group"),
        Route(messages.SwitchOrder, "coordinator", "switch"),
        Route(messages.SwitchState, "switch", "coordinator"),
        Route(messages.Readings, "meters", "group", only_if_named=True),
        Route(messages.Readings, "meters", "coordinator", only_if_named=True),
    ),
    controllers={
        "device": SteppedDevice,
        **{role: gridlet.built_in("cooperative", role) for role in ("coordinator", "group", "meters", "switch")},
    },
    tuning=Tuning,
)
