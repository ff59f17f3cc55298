"""Interconnected microgrids: what crosses the wires, and what each controller knows beforehand."""

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from ..models.interconnected.dc_flow import Line
from ..models.interconnected.per_unit import PerUnit
from ..models.microgrid import Site
from .contract import Contract, Route
from .controller import Slice
from .messages import COORDINATOR, Ack, Message, OverHorizon

MICROGRID = "microgrid"
TOTAL_ROUNDS = 6000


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


class Check(Message):
    """Asks whether a microgrid can keep an exchange with integer on/off decisions. It binds nobody."""

    kind = "check"
    target_kw: OverHorizon = Field(description="The import to be checked; zero asks about running alone")


class Verdict(Message):
    """A microgrid's answer to a check, from its best integer plan for that exchange."""

    kind = "verdict"
    cost: float | None = Field(description="The plan's discounted cost; none if the exchange cannot be kept")
    cost_now: float = Field(description="The part of that cost that falls in the step that is applied")
    penalty: NonNegativeFloat = Field(
        description="The plan's penalties for shedding, dumping and missed storage targets"
    )
    unserved_kw: NonNegativeFloat = Field(description="The load that the plan sheds in the step that is applied")


class Branch(Message):
    """A target in the search for integer commitments: some of the microgrid's on/off decisions are fixed."""

    kind = "branch"
    target_kw: OverHorizon = Field(description="p̂_g,i, as in a target")
    price_per_kwh: OverHorizon = Field(description="λ_i, as in a target")
    rho: PositiveFloat = Field(description="ρ, as in a target")
    window: tuple[NonNegativeInt, NonNegativeInt] = Field(description="The steps being decided: from, and up to")
    like: NonNegativeInt | None = Field(
        description="Outside the window, decide as in the plan checked in this round; 0: as last planned; none: relax"
    )
    fixed: tuple[tuple[NonNegativeInt, bool], ...] = Field(
        description="Numbers from this microgrid's offers, each with whether to round it the way that it first leaned"
    )


class Offer(Message):
    """A microgrid's answer to a branch."""

    kind = "offer"
    exchange_kw: OverHorizon = Field(description="p_g,i, as in a proposal")
    cost: float = Field(description="The discounted cost, with penalties, of the relaxed plan behind it")
    undecided: NonNegativeInt | None = Field(
        description="A serial number for the plan's most fractional on/off decision, if it has one"
    )
    doubt: NonNegativeFloat = Field(description="A rough cost of rounding that decision")


ADMM = Contract(
    Route(Target, COORDINATOR, MICROGRID),
    Route(Proposal, MICROGRID, COORDINATOR),
    Route(Check, COORDINATOR, MICROGRID),
    Route(Verdict, MICROGRID, COORDINATOR),
    Route(Branch, COORDINATOR, MICROGRID),
    Route(Offer, MICROGRID, COORDINATOR),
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
    """Of the relaxed negotiation."""
    accelerate: bool
    total_rounds: int = TOTAL_ROUNDS
    """Of a step, with the search for on/off decisions."""


class CentralSlice(Slice):
    """The central controller's slice: the lines and the devices of every microgrid."""

    microgrids: tuple[str, ...]
    sites: tuple[Site, ...]
    lines: tuple[Line, ...]
    terms: PerUnit
    node_limit: int
