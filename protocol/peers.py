"""The slices of microgrids in a method without a coordinator. They also hold what the coordinator would know."""

from ..models.interconnected.dc_flow import Line
from . import dispatch, interconnected, trading


class DispatchPeerSlice(dispatch.MicrogridSlice):
    """A microgrid's own devices, and the names of all microgrids."""

    microgrids: tuple[str, ...]


class TradingPeerSlice(trading.TraderSlice):
    """A microgrid's own devices, and the names of all microgrids."""

    microgrids: tuple[str, ...]


class NetworkPeerSlice(interconnected.MicrogridSlice):
    """A microgrid's own devices, the names of all microgrids, and the lines."""

    microgrids: tuple[str, ...]
    lines: tuple[Line, ...]
