"""What crosses the network in the `dispatch` scheme, and what its controllers know beforehand."""

from pydantic import Field

from ..models.microgrid import Site
from .contract import Contract, Route
from .controller import Slice
from .messages import COORDINATOR, Ack, Message, OverHorizon

MICROGRID = "microgrid"


class Notice(Message):
    """The main grid's prices and expected outages, from this step on."""

    kind = "notice"
    import_price: OverHorizon = Field(description="What a kWh from the main grid costs")
    export_price: OverHorizon = Field(description="What a kWh to the main grid earns")
    outage: OverHorizon = Field(description="1 where the main grid is expected to be down, else 0")


NOTICES = Contract(Route(Notice, COORDINATOR, MICROGRID), Route(Ack, MICROGRID, COORDINATOR))


class MicrogridSlice(Slice):
    """A microgrid's slice: its own devices."""

    site: Site


class PublisherSlice(Slice):
    """The coordinator's slice: the microgrids' names."""

    microgrids: tuple[str, ...]


class CentralSlice(Slice):
    """The central controller's slice: the devices of every microgrid."""

    sites: dict[str, Site]
