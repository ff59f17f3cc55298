"""The islanding scheme's messages, contract and slices."""

from typing import Literal, TypeAlias

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from ..base.moved import old_names
from ..models.devices import Battery
from .contract import Contract, Route
from .controller import Slice
from .messages import COORDINATOR, Ack, Message, OverHorizon

HOUSEHOLD = "household"
Solver: TypeAlias = Literal["kernel", "osqp"]


class Signal(Message):
    """Asks every household for the plan z that minimises f(z) + ρ/2·‖z − z_i + Π‖², where z_i is its last plan."""

    kind = "signal"
    pi_kw: OverHorizon = Field(description="Π: by how much to lower the planned demand in each step")
    rho: PositiveFloat | None = Field(None, description="ρ; without it, the household leaves its private cost f out")
    probe: bool = Field(False, description="Π is huge: answer with the plan of least Πᵀz, and do not adopt it")
    off_grid_in: PositiveInt | None = Field(None, description="In how many steps a known disconnection begins")
    fill: bool = Field(False, description="The plan must have the batteries as full as they can be by then")


class Plan(Message):
    """A household's answer to the signal of the same round."""

    kind = "plan"
    demand_kw: OverHorizon = Field(description="z_i: planned demand from the grid, load − PV + charge − discharge")


class Accept(Message):
    """Ends the step: tells a household which of its plans to follow. It is repeated until acknowledged."""

    kind = "accept"
    plan_round: PositiveInt = Field(description="The round in which the household sent that plan")


NEGOTIATED = Contract(
    Route(Signal, COORDINATOR, HOUSEHOLD),
    Route(Plan, HOUSEHOLD, COORDINATOR),
    Route(Accept, COORDINATOR, HOUSEHOLD),
    Route(Ack, HOUSEHOLD, COORDINATOR),
)


class PeerMessage(Message):
    """What all messages of `gossip` but the receipt have in common. Each is repeated until its receipt comes."""

    first_round: PositiveInt = Field(description="The round in which the sender's wave began")
    root: str = Field(description="The household that started that wave")
    serial: PositiveInt = Field(description="The sender's number for this message")
    sent_ms: float = Field(description="When this copy was sent")


class Hello(PeerMessage):
    """Tells a neighbour of the best wave that the sender knows: the latest, and among those that of the least root."""

    kind = "hello"


class Share(PeerMessage):
    """Gives the sender's parent the sums over the sender and all households below it in the wave's tree."""

    kind = "share"
    homes: PositiveInt = Field(description="How many households the sums cover")
    demand_kw: OverHorizon = Field(description="The sum of their planned demands")
    cost: float = Field(description="The sum of their plans' private costs")
    least: float = Field(description="The sum of the least that each one's plan could cost at this round's price")
    hurried: NonNegativeInt = Field(description="How many of them are running out of rounds or time")
    wary: NonNegativeInt = Field(description="How many of them saw an earlier plan for this disconnection cut short")


class Total(Share):
    """Gives a child the sums over the whole tree, which ends the round."""

    kind = "total"


class Receipt(Message):
    """Confirms a hello, a share or a total."""

    kind = "receipt"
    serial: PositiveInt = Field(description="That of the message")
    sent_ms: float = Field(description="That of the copy, from which its sender learns the round trip")


GOSSIP = Contract(*(Route(message, HOUSEHOLD, HOUSEHOLD) for message in (Hello, Share, Total, Receipt)))


class HouseholdSlice(Slice):
    """A household's slice: its own batteries."""

    batteries: tuple[Battery, ...]
    solver: Solver


class LoneHouseholdSlice(HouseholdSlice):
    """With no coordinator to steer it, a household is told the goal itself."""

    target_kw: float | None


class PeerHouseholdSlice(LoneHouseholdSlice):
    """In a method without a coordinator, a household also knows what the coordinator would."""

    households: tuple[str, ...]
    scale_kw: float


class PlannerSlice(Slice):
    """The slice of a controller that plans for the whole neighbourhood."""

    households: tuple[str, ...]
    target_kw: float | None
    scale_kw: float
    """A household's demand, to the nearest power of ten. Every tolerance is a share of it."""

    @property
    def slack_kw(self) -> float:
        """A plan covers a step if the mean demand in it is at most this."""
        return 1e-4 * self.scale_kw


class CoordinatorSlice(PlannerSlice):
    """The coordinator's slice, with the settings of ADMM."""

    rho: float | None
    max_rounds: int | None
    tolerance: float | None


class WeightedSlice(CoordinatorSlice):
    """The coordinator's slice under `weighted`, with the paper's κ, η and ν."""

    kappa: float
    eta: float
    nu: float


class CentralSlice(PlannerSlice):
    """The central controller's slice, with every battery."""

    batteries: tuple[Battery, ...]
    """Those of all households, in their order."""


__getattr__ = old_names(__name__)
