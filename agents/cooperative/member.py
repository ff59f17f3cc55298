"""What a group knows of one of its devices: its state, and the order that it was given."""

from dataclasses import dataclass

from ...protocol.cooperative import DeviceState, Order


@dataclass
class Member:
    """A device, as its group knows it."""

    name: str
    index: int
    switched: bool
    state: DeviceState | None = None
    set_point: float = 0.0
    order: Order | None = None
    """The first one of this step that had the present set point."""
    unanswered_since_ms: float | None = None
    """When the group sent the first order after the device's last answer."""

    @property
    def power_kw(self) -> float:
        return self.set_point * self.state.max_kw if self.switched and self.state else self.set_point

    @property
    def confirmed(self) -> bool:
        state, order = self.state, self.order
        return bool(state and order and (state.step, state.order_round) >= (order.step, order.round))

    def hear(self, state: DeviceState) -> bool:
        """Returns False for a state that is older than the known one."""
        if self.state and (state.step, state.round) < (self.state.step, self.state.round):
            return False
        self.state = state
        if state.order_round:
            self.unanswered_since_ms = None
        if self.order is None or self.confirmed:
            self.set_point = state.set_point
        elif not self.switched:
            self.set_point = min(max(self.set_point, state.min_kw), state.max_kw)
        return True

    def aim_at(self, power_kw: float) -> None:
        self.set_point = float(power_kw > 0) if self.switched else power_kw
