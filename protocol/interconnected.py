"""Interconnected microgrids: what crosses the wires, and what each controller knows beforehand."""

from pydantic import Field, PositiveFloat

from ..models.interconnected.dc_flow import Line
from ..models.interconnected.per_unit import PerUnit
from ..models.microgrid import Site
from .contract import Contract, Route
from .controller import Slice
from .messages import COORDINATOR, Ack, Message, OverHorizon

MICROGRID = "microgrid"


class Target(Message):
    """Opens a round for one microgrid. It withdraws any exchange accepted earlier in the step."""

    kind = "target"
    target_kw: OverHorizon = Field(description="p̂_g,i: the import that the network can give this microgrid")
    price_per_kwh: OverHorizon = Field(description="λ_i: this microgrid's multiplier, undiscounted")
    rho: PositiveFloat = Field(description="ρ: the weight on the distance from the target, the same for all")


class Proposal(Message):
    """A microgrid's answer to a target."""

    kind = "proposal"
    exchange_kw: OverHorizon = Field(description="p_g,i: the import that the microgrid would like")


class Accept(Message):
    """Ends the negotiation for one microgrid. It is repeated until acknowledged."""

    kind = "accept"
    target_kw: OverHorizon = Field(description="p̂_g,i: the import that this microgrid is to keep to")


ADMM = Contract(
    Route(Target, COORDINATOR, MICROGRID),
    Route(Proposal, MICROGRID, COORDINATOR),
    Route(Accept, COORDINATOR, MICROGRID),
    Route(Ack, MICROGRID, COORDINATOR),
)


class MicrogridSlice(Slice):
    """A microgrid's slice: its own devices and the per-unit bases."""

    site: Site
    terms: PerUnit
    node_limit: int
    trades: bool
    """False where there is no coordinator to wait for."""


class NetworkSlice(Slice):
    """The coordinator's slice: the lines and the settings of ADMM."""

    microgrids: tuple[str, ...]
    lines: tuple[Line, ...]
    terms: PerUnit
    rho: float | None
    tolerance: float
    max_rounds: int
    accelerate: bool


class CentralSlice(Slice):
    """The central controller's slice: the lines and the devices of every microgrid."""

    microgrids: tuple[str, ...]
    sites: tuple[Site, ...]
    lines: tuple[Line, ...]
    terms: PerUnit
    node_limit: int
