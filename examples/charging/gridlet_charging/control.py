"""What runs in the controllers' processes: messages, slices and controllers. None of it sees the scenario."""

from collections.abc import Generator, Iterator, Mapping

from pydantic import Field

from gridlet import Ack, Action, Apply, Event, Measurement, Message, Negotiator, Received, Send, Slice


class Poll(Message):
    """Asks every charger what it wants."""

    kind = "poll"


class Wish(Message):
    """A charger's answer to the poll."""

    kind = "wish"
    wish_kw: float = Field(ge=0, description="The power that the charger wants in this step")


class Grant(Message):
    """Ends the step. It is repeated until acknowledged."""

    kind = "grant"
    grant_kw: float = Field(ge=0, description="The power that the charger may draw")


class ChargerSetup(Slice):
    safe_kw: float
    """An equal share of the connection, which is safe to draw without asking."""
    alone: bool


class CoordinatorSetup(Slice):
    chargers: tuple[str, ...]
    limit_kw: float


def fair_shares(wishes_kw: Mapping[str, float], limit_kw: float) -> dict[str, float]:
    """Serves the smallest wishes first, each up to an equal share of what is left."""
    shares = {}
    for served, name in enumerate(sorted(wishes_kw, key=wishes_kw.__getitem__)):
        shares[name] = min(wishes_kw[name], max(limit_kw, 0) / (len(wishes_kw) - served))
        limit_kw -= shares[name]
    return shares


class Charger:
    def __init__(self, setup: ChargerSetup) -> None:
        self._setup = setup
        self._step, self._wish_kw = -1, 0.0

    def handle(self, event: Event) -> Iterator[Action]:
        if isinstance(event, Measurement):
            self._step, self._wish_kw = event.step, event.values["wish_kw"]
            yield Apply({self._setup.name: min(self._wish_kw, self._setup.safe_kw)}, fallback=not self._setup.alone)
        elif isinstance(event, Received) and event.message.step == self._step:
            message = event.message
            if isinstance(message, Poll):
                yield Send(event.sender, Wish(step=self._step, round=message.round, wish_kw=self._wish_kw))
            elif isinstance(message, Grant):
                yield Apply({self._setup.name: message.grant_kw})
                yield Send(event.sender, Ack(step=self._step, round=message.round))


class Coordinator(Negotiator):
    def __init__(self, setup: CoordinatorSetup) -> None:
        super().__init__(setup)
        self._setup = setup

    def negotiate(self, measurement: Measurement) -> Generator[None, None, None]:
        chargers, round_ = self._setup.chargers, self.next_round()
        wishes = yield from self.ask_all(Poll(step=self.step, round=round_), chargers, Wish, attempts=3)
        # A charger that was not heard may draw its equal share, so that much is kept free.
        free_kw = self._setup.limit_kw * len(wishes) / len(chargers)
        shares = fair_shares({name: wish.wish_kw for name, wish in wishes.items()}, free_kw)
        yield from self.close({name: Grant(step=self.step, round=round_, grant_kw=kw) for name, kw in shares.items()})


class Central:
    def __init__(self, setup: CoordinatorSetup) -> None:
        self._limit_kw = setup.limit_kw

    def handle(self, event: Event) -> Iterator[Action]:
        if isinstance(event, Measurement):
            yield Apply(fair_shares(event.values, self._limit_kw))
