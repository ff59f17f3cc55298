"""The islanding scheme's messages, contract and slices."""

from typing import Literal, TypeAlias

from pydantic import Field, PositiveFloat, PositiveInt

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


class HouseholdSlice(Slice):
    """A household's slice: its own batteries."""

    batteries: tuple[Battery, ...]
    solver: Solver


class LoneHouseholdSlice(HouseholdSlice):
    """With no coordinator to steer it, a household is told the goal itself."""

    target_kw: float | None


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
