"""What crosses the network in the `trading` scheme, and what its controllers know beforehand.

The rows of an array over `peers` are the other microgrids, in the scenario's order.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from ..base.record import Array
from .contract import Contract, Route
from .controller import Slice
from .dispatch import MICROGRID, MicrogridSlice
from .messages import COORDINATOR, Ack, Message, OverHorizon, Shape

Negotiation = Literal["two_phase", "admm", "ob_admm"]
ByPeer = Annotated[Array, Shape("peers", "horizon")]


class Terms(Message):
    """The prices and outages in every request for a plan, so that a microgrid that restarted can answer at once."""

    import_price: OverHorizon = Field(description="What a kWh from the main grid costs")
    export_price: OverHorizon = Field(description="What a kWh to the main grid earns")
    peer_price: OverHorizon = Field(description="What a kWh costs between microgrids")
    outage: OverHorizon = Field(description="1 where the main grid is expected to be down, else 0")


class Turn(Terms):
    """It is this microgrid's turn. The message holds all that it needs, so one that restarted can answer at once."""

    kind = "turn"
    partners: Annotated[Array, Shape("peers")] = Field(description="1 for each peer that it can trade with, else 0")
    offered_kw: ByPeer = Field(description="N⁻_nm: what each peer last offered to sell to it")
    wanted_kw: ByPeer = Field(description="N⁺_nm: what each peer last asked to buy from it")
    buy_multiplier: ByPeer = Field(description="y_mn: the multiplier on its purchases from each peer, per kWh")
    sell_multiplier: ByPeer = Field(description="y_nm: the multiplier on its sales to each peer, per kWh")
    rho: PositiveFloat = Field(description="ρ: the penalty on a mismatch, per kW² and hour")
    relaxed: bool = Field(description="Whether generators may be partly on in this round")


class Offer(Message):
    """The trades and the tie flow of the microgrid's best plan in this turn."""

    kind = "offer"
    buy_kw: ByPeer = Field(description="N⁺_mn: what it would buy from each peer")
    sell_kw: ByPeer = Field(description="N⁻_mn: what it would sell to each peer")
    exchange_kw: OverHorizon = Field(description="Its tie flow; an import is positive")


class CostedOffer(Offer):
    """The trades, the tie flow and the cost of the microgrid's best plan in this turn."""

    cost: float = Field(description="f_m: what the plan costs it over the horizon")


class Check(Terms):
    """Asks how the plan behind an offer compares with the microgrid's plan alone. It need not answer."""

    kind = "check"
    offer_round: NonNegativeInt = Field(description="The round of the offer; 0 stands for the plan alone")


class Improve(Terms):
    """Asks a microgrid that answered a check for the plan that is best for all, if the others keep their tie flows."""

    kind = "improve"
    offer_round: NonNegativeInt = Field(description="The round of the proposal that the new one would replace")
    others_kw: OverHorizon = Field(description="The sum of the other microgrids' tie flows; an import is positive")


class Quote(Terms):
    """Asks a microgrid that answered a check for its best plan, if it could buy and sell any amount at one price."""

    kind = "quote"
    price_per_kwh: OverHorizon = Field(description="λ: the price, which is the same for all microgrids")
    scarcity_price: NonNegativeFloat = Field(
        description="Above 0, it gives up final charge at this price, and load at 20 and 400 times that"
    )
    fixed: tuple[tuple[NonNegativeInt, NonNegativeInt], ...] = Field(
        description="Pairs of its commitments. The first on/off decision in which two differ is to be as in the first"
    )


class Proposal(Message):
    """A plan with integer commitments, and how it differs from the plan alone. It can be accepted like an offer."""

    kind = "proposal"
    exchange_kw: OverHorizon = Field(description="Its tie flow; an import is positive")
    extra_cost: float = Field(description="How much more it costs than the plan alone, at the main grid's prices")
    extra_shortage_kwh: float = Field(
        description="How much more critical load it loses, plus a twentieth of the extra shed load that has no price"
    )
    extra_shed_kwh: float = Field(description="How much more load it sheds that has a price and is worth serving")
    extra_final_shortfall_kwh: float = Field(description="By how much more its batteries miss their `final_kwh`")
    commitment: NonNegativeInt = Field(description="A serial number that its plans share if all on/off decisions do")
    fitting: tuple[NonNegativeInt, ...] = Field(
        description="In answer to a quote: those of its commitments so far that keep the fixed decisions"
    )


class Accept(Message):
    """Ends the negotiation: the microgrid follows the plan behind one of its offers. Repeated until acknowledged."""

    kind = "accept"
    offer_round: NonNegativeInt = Field(description="The round of the accepted offer or proposal")
    trade_kw: ByPeer = Field(description="What it buys from each peer after proportional exchange; a sale is negative")


class Rejoin(Message):
    """The microgrid has no agreed plan for this step, and asks for a negotiation."""

    kind = "rejoin"


class RollCall(Message):
    """Asks whether a microgrid can be reached: when a turn gets no answer, or before all negotiate for its sake."""

    kind = "roll_call"


class Settle(Message):
    """Asks for the two costs from which the side payments follow."""

    kind = "settle"


class Costs(Message):
    """What the microgrid has paid up to the end of this step, and what it would have paid alone."""

    kind = "costs"
    cost: float = Field(description="Its cost since step 0, earlier side payments included")
    cost_alone: float = Field(description="Its cost since step 0 had it never traded")
    spared_kwh: float = Field(0.0, description="How much less load it has lost than alone, if its load has no price")


class Payment(Message):
    """The microgrid's side payment. Repeated until acknowledged."""

    kind = "payment"
    amount: float = Field(description="What it pays the others; negative if it is paid")


class Variant(NamedTuple):
    """What the coordinator and the microgrids must both know of a method."""

    offer: type[Offer]
    one_way: bool
    """Whether a microgrid may only buy or only sell in one step."""
    searches: bool = False
    """Whether branch and price follows the negotiation."""


VARIANTS: dict[Negotiation, Variant] = {
    "two_phase": Variant(Offer, one_way=False, searches=True),
    "admm": Variant(Offer, one_way=True),
    "ob_admm": Variant(CostedOffer, one_way=True),
}


def _routes(down: Sequence[type[Message]], up: Sequence[type[Message]]) -> list[Route]:
    return [
        *(Route(message, COORDINATOR, MICROGRID) for message in down),
        *(Route(message, MICROGRID, COORDINATOR) for message in up),
    ]


def contract_of(method: Negotiation) -> Contract:
    """The method's contract under the default settings."""
    review: list[type[Message]] = [Check, Improve, Quote] if VARIANTS[method].searches else [Check, Improve]
    return Contract(*_routes([Turn, Accept, RollCall, *review], [VARIANTS[method].offer, Ack, Rejoin, Proposal]))


def with_settlement(contract: Contract) -> Contract:
    """The contract with the messages that `settlement: no_loser` needs."""
    return Contract(*contract.routes, *_routes([Settle, Payment], [Costs]))


def as_published(contract: Contract) -> Contract:
    """The contract without the messages that the paper does not have."""
    return Contract(*(route for route in contract.routes if route.message not in (Check, Improve, Quote, Proposal)))


class TraderSlice(MicrogridSlice):
    """A trading microgrid's slice."""

    method: Negotiation


class MarketSlice(Slice):
    """The coordinator runs the central node, so it knows the tie lines that meet there, and nothing behind them."""

    method: Negotiation
    limits_kw: dict[str, float]
    rho: float | None
    max_rounds: int | None
    tolerance: float | None
    beta: float | None
    k_s: int | None
