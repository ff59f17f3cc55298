"""Messages, contracts and slices of the cooperative scheme."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field, NonNegativeInt

from ..base.moved import old_names
from ..base.record import Array, Record
from ..models.cooperative.model import FeederModel, Kind
from .contract import Contract, Route
from .controller import Slice
from .messages import COORDINATOR, Message, Shape

GROUP, DEVICE, SWITCH, METERS = "group", "device", "switch", "meters"

GROUP_OF: dict[Kind, str] = {
    "flexible_load": "group_loads",
    "generator": "group_generators",
    "renewable": "group_renewables",
    "battery": "group_storage",
}
CONTROLLER_NAMES = (COORDINATOR, METERS, *GROUP_OF.values())
"""No load or device can have one of these."""

Invocation: TypeAlias = Literal["initial_phase", "continuous_dense", "continuous_sparse"]


class Status(Message):
    """The master opens a round, or tells of an incident.

    To run a power flow on it, every group also holds a survey from the start: each line and transformer, the bus
    and power factor of each load and device, the generators' costs and the grid-forming generator's range.
    """

    kind = "status"
    island: bool = Field(description="Whether the feeder is cut off from the grid")
    open_lines: tuple[str, ...] = Field(description="The lines that a fault has opened")
    load_kw: Annotated[Array, Shape("loads")] = Field(description="What each ordinary load will draw; 0 if shed")


class OperatingPoints(Message):
    """A group publishes the result of its turn; in round 0, where its devices start from."""

    kind = "operating_points"
    power_kw: dict[str, float] = Field(description="The operating point of each of its devices, by name")
    master_silent_rounds: NonNegativeInt = Field(description="Rounds since the group last heard the master")


class JointMove(Message):
    """The master proposes new powers for the devices of several groups at once, and repeats them in every round.

    A group takes its part in its next turn, and keeps to it while the move is repeated. A group that ignores this
    message sends no ranges, and the master plans around its devices.
    """

    kind = "joint_move"
    power_kw: dict[str, float] = Field(description="The power of each device, by name; empty if no move is in force")


class Ranges(Message):
    """A group that hears joint_move tells the master, in each turn, what its devices can do."""

    kind = "ranges"
    range_kw: dict[str, tuple[float, float]] = Field(
        description="The least and most power of each device that follows its orders, by name; "
        "a battery's follow from its charge"
    )


class Order(Message):
    """A group orders one of its devices, and repeats it until a device_state confirms it."""

    kind = "order"
    set_point: float | None = Field(description="kW, or 1 and 0 for a renewable's on and off; none asks for its state")


class DeviceState(Message):
    """A local controller tells its group what it can do: at each measurement, and in answer to each order."""

    kind = "device_state"
    set_point: float = Field(description="The set point in force")
    min_kw: float = Field(description="The least power in this step; a battery's follows from its charge")
    max_kw: float = Field(description="The most power in this step; a renewable's is its forecast")
    order_round: NonNegativeInt = Field(description="The round of the order in force; 0 if this step had none")


class SwitchOrder(Message):
    """The master sheds an ordinary load for the rest of the step, or restores it."""

    kind = "switch_order"
    shed: bool = Field(description="Whether to open the switch")
    serial: NonNegativeInt = Field(description="Counts the master's decisions in this step; the latest holds")


class SwitchState(Message):
    """A switch confirms the order of this round and serial."""

    kind = "switch_state"
    serial: NonNegativeInt = Field(description="That of the order in force")


class Readings(Message):
    """The grid analysers' own channel, at each round's start. Only a fault that names it touches it."""

    kind = "measurement"
    load_kw: Annotated[Array, Shape("loads")] = Field(description="What each ordinary load draws")
    device_kw: Annotated[Array, Shape("devices")] = Field(description="The operating point of each device")


MONTE_CARLO = Contract(
    Route(Status, COORDINATOR, GROUP),
    Route(OperatingPoints, GROUP, GROUP),
    Route(OperatingPoints, GROUP, COORDINATOR),
    Route(JointMove, COORDINATOR, GROUP),
    Route(Ranges, GROUP, COORDINATOR),
    Route(Order, GROUP, DEVICE),
    Route(DeviceState, DEVICE, GROUP),
    Route(SwitchOrder, COORDINATOR, SWITCH),
    Route(SwitchState, SWITCH, COORDINATOR),
    Route(Readings, METERS, GROUP, only_if_named=True),
    Route(Readings, METERS, COORDINATOR, only_if_named=True),
)


class Search(Record):
    """The settings of a group's Monte Carlo search."""

    subgroups: int
    draws: int
    refine: bool
    distance_weight: float


class FeederSlice(Slice):
    """The slice of a controller that runs the feeder's power flow."""

    survey: FeederModel


class MasterSlice(FeederSlice):
    """The master's slice: the feeder and the timetable."""

    rounds: int
    invocation: Invocation
    joint_moves: bool = True
    distance_weight: float = 0.0
    """That of the continuous modes, for joint moves. A group finds its own in `search`."""
    own_groups: tuple[str, ...] | None = None
    """The groups that run a user's controller, and so need not take part in joint moves."""


class GroupSlice(MasterSlice):
    """A group controller's slice."""

    kind: Kind
    turn: int | None
    """Its place in each round, from 0; `None` if the groups are not synchronised."""
    search: Search


class DeviceSlice(Slice):
    """The slice of a device's local controller."""

    kind: Kind
    group: str | None
    """`None` for a device that is left to itself."""


__getattr__ = old_names(__name__)
