"""The feeder's small controllers: a device's local controller, a load's switch, and the grid analysers."""

from ...protocol.controller import Action, Apply, Broadcast, Event, Measurement, Received, Send, Slice
from ...protocol.cooperative import DeviceSlice, DeviceState, Order, Readings, SwitchOrder, SwitchState


class LocalController:
    """Follows its group's newest order as far as the device allows, and without one holds its set point."""

    def __init__(self, setup: DeviceSlice) -> None:
        self._setup = setup
        self._step = -1
        self._round = self._order_round = 0
        self._set_point = self._min_kw = self._max_kw = 0.0

    def handle(self, event: Event) -> list[Action]:
        if isinstance(event, Measurement):
            if event.step != self._step:
                self._step, self._round, self._order_round = event.step, 0, 0
                self._set_point = event.values["set_point"]
            self._min_kw, self._max_kw = event.values["min_kw"], event.values["max_kw"]
            self._round = max(self._round, event.round)
        elif isinstance(event, Received) and isinstance(order := event.message, Order) and order.step == self._step:
            if order.set_point is not None and order.round >= self._order_round:
                self._order_round, self._set_point = order.round, order.set_point
            self._round = max(self._round, order.round)
        else:
            return []
        return self._follow()

    def _follow(self) -> list[Action]:
        if self._setup.kind == "renewable":
            self._set_point = float(self._set_point > 0)
        else:
            self._set_point = min(max(self._set_point, self._min_kw), self._max_kw)
        group = self._setup.group
        apply = Apply({"set_point": self._set_point}, fallback=group is not None and not self._order_round)
        if group is None:
            return [apply]
        state = DeviceState(
            step=self._step,
            round=self._round,
            set_point=self._set_point,
            min_kw=self._min_kw,
            max_kw=self._max_kw,
            order_round=self._order_round,
        )
        return [apply, Send(group, state)]


class LoadSwitch:
    """The switch of an ordinary load. It closes at each step's start, so a lost link cannot leave the load off."""

    def __init__(self, setup: Slice) -> None:
        self._step = -1
        self._in_force = (0, 0)

    def handle(self, event: Event) -> list[Action]:
        if isinstance(event, Measurement) and event.step != self._step:
            self._step, self._in_force = event.step, (0, 0)
        if not (isinstance(event, Received) and isinstance(order := event.message, SwitchOrder)):
            return []
        if order.step != self._step or (order.round, order.serial) < self._in_force:
            return []
        self._in_force = (order.round, order.serial)
        confirmation = SwitchState(step=order.step, round=order.round, serial=order.serial)
        return [Apply({"shed": order.shed}), Send(event.sender, confirmation)]


class Meters:
    """The grid analysers, which broadcast their readings at the start of each round."""

    def __init__(self, setup: Slice) -> None:
        """The analysers need no setting."""

    def handle(self, event: Event) -> list[Action]:
        if not isinstance(event, Measurement):
            return []
        return [Broadcast(Readings(step=event.step, round=event.round, **event.values))]
