"""What a contract lets through, in memory."""

from typing import Annotated

import numpy as np
import pytest

from gridlet import Ack, Contract, Message, OverHorizon, Route
from gridlet.base.record import Array
from gridlet.protocol.codec import pack, split_message
from gridlet.protocol.contract import NO_MESSAGES, BreachError
from gridlet.protocol.messages import Shape


class Bid(Message):
    kind = "bid"
    kw: OverHorizon
    by_peer_kw: Annotated[Array, Shape("peers", "horizon")]
    price: float = 0.0


CONTRACT = Contract(Route(Bid, "home", "market"), Route(Ack, "market", "home", only_if_named=True))


def check(kind="bid", contract=CONTRACT, **changes):
    """The horizon shrinks from 4 by one in each step."""
    fields = {"step": 1, "round": 1, "kw": np.ones(3), "by_peer_kw": np.ones((2, 3))} | changes
    return contract.check(kind, fields, lambda step: {"horizon": 4 - step, "peers": 2})


def test_a_route_permits_one_kind_in_one_direction():
    assert CONTRACT.permits("bid", "home", "market")
    assert not CONTRACT.permits("bid", "market", "home")
    assert not CONTRACT.permits("bid", "home", "home")
    assert not CONTRACT.permits("ack", "home", "market")
    assert CONTRACT.own_channels == {"ack"}


def test_a_message_survives_the_codec_and_the_check():
    sent = Bid(step=1, round=7, kw=np.array([1.0, -2.0, 1e200]), by_peer_kw=np.eye(2, 3), price=0.25)
    kind, fields = split_message(pack((sent.kind, dict(sent))))
    got = check(kind, **fields)
    assert (type(got), got.round, got.price) == (Bid, 7, 0.25)
    assert (got.kw.tolist(), got.by_peer_kw.tolist()) == ([1, -2, 1e200], [[1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"kind": "secret"}, "no message of kind secret"),
        ({"contract": NO_MESSAGES}, "no message of kind bid"),
        ({"load_kw": 3.0}, "no field load_kw in bid"),
        ({"kw": np.ones(4)}, r"kw of bid has shape \(4,\); the contract says \(3,\)"),
        ({"step": 0}, r"the contract says \(4,\)"),
        ({"by_peer_kw": np.ones((3, 2))}, r"the contract says \(2, 3\)"),
        ({"kw": np.array([0, np.nan, 0])}, "kw of bid holds a number that is not finite"),
        ({"price": np.inf}, "price of bid: input should be a finite number"),
        ({"kw": (1.0, 2.0, 3.0)}, "field kw of bid"),
        ({"round": -1}, "field round of bid"),
    ],
)
def test_a_breach_is_refused_with_its_reason(changes, reason):
    with pytest.raises(BreachError, match=reason):
        check(**changes)


class Nested(Message):
    kind = "nested"
    maybe: OverHorizon | None = None
    several: tuple[OverHorizon, ...] = ()
    named: dict[str, OverHorizon] | None = None


@pytest.mark.parametrize("wrap", [lambda a: {"maybe": a}, lambda a: {"several": (a,)}, lambda a: {"named": {"x": a}}])
def test_an_array_inside_a_union_or_a_container_is_checked_too(wrap):
    def checked(array):
        return Contract(Route(Nested, "a", "b")).check("nested", {"step": 0, "round": 1, **wrap(array)}, sizes)

    def sizes(step):
        return {"horizon": 2}

    assert checked(np.ones(2)).kind == "nested"
    with pytest.raises(BreachError, match="has shape"):
        checked(np.ones(3))
    with pytest.raises(BreachError, match="not finite"):
        checked(np.array([1, np.nan]))


def test_two_messages_of_one_kind_are_refused_by_name():
    class Secret(Bid):
        load_kw: float

    with pytest.raises(ValueError, match=r"Bid and .*Secret have the same kind, bid"):
        Contract(Route(Bid, "home", "market"), Route(Secret, "market", "home"))
