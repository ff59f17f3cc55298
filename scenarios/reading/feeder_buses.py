"""A pandapower network's buses, of which those that closed switches join are one."""

from .feeder_tables import Element, Network, Refusals, UnfitError

DEFAULT_BAND_PU = (0.9, 1.1)


class Buses:
    """Finds the bus at which an element stands, and the bus of the feeder that this has become."""

    def __init__(self, network: Network, refusals: Refusals) -> None:
        self._by_index: dict[float, Element] = {bus.index: bus for bus in network["bus"]}
        self._joined = {bus.name: [bus] for bus in network["bus"]}
        """For each bus, all that are one with it. The first has the lowest index, and names them."""
        for bus in network["bus"]:
            with refusals.checking(bus):
                bus.number("vn_kv", sign="> 0")
                _limits_pu(bus)
        refusals.raise_any()
        for switch in network["switch"]:
            if switch.get("et") == "b" and switch.get("closed", True):
                with refusals.checking(switch):
                    self._merge(switch)

    def at(self, element: Element, key: str = "bus") -> Element:
        if (bus := self._by_index.get(element.number(key))) is None:
            raise UnfitError(f"its {key} is not in the table of buses")
        return bus

    def name(self, bus: Element) -> str:
        return self._joined[bus.name][0].name

    @property
    def merged_into(self) -> dict[str, str]:
        return {name: joined[0].name for name, joined in self._joined.items() if name != joined[0].name}

    def nominal_v(self, name: str) -> float:
        return self._joined[name][0].number("vn_kv") * 1e3

    def band_pu(self, name: str, *, of_source: bool = False) -> tuple[float, float] | None:
        """The tightest limits that any of the merged buses sets, or `None` if they only pin the source's voltage.

        A band of one value is how an optimal power flow holds its slack. It is no limit for that bus in an island.
        """
        every = [_limits_pu(bus) for bus in self._joined[name]]
        bands = [(low, high) for low, high in every if not (of_source and low == high)]
        lows, highs = [low for low, _ in bands if low > 0], [high for _, high in bands if high != 2]
        if len(bands) < len(every) and not (lows or highs):
            return None
        return max(lows, default=DEFAULT_BAND_PU[0]), min(highs, default=DEFAULT_BAND_PU[1])

    def _merge(self, switch: Element) -> None:
        ends = [self.at(switch, "bus"), self.at(switch, "element")]
        if not all(bus.in_service for bus in ends):
            return
        if switch.number("z_ohm", 0.0) > 0:
            raise UnfitError("it has an impedance, which only a line can have")
        if ends[0].get("vn_kv") != ends[1].get("vn_kv"):
            raise UnfitError("it joins buses of different vn_kv")
        kept, gone = sorted((self._joined[bus.name] for bus in ends), key=lambda joined: joined[0].index)
        if kept is not gone:
            kept += gone
            self._joined.update((bus.name, kept) for bus in gone)


def _limits_pu(bus: Element) -> tuple[float, float]:
    """pandapower writes 0 and 2 for limits that were never set."""
    return bus.number("min_vm_pu", 0.0, ">= 0"), bus.number("max_vm_pu", 2.0, "> 0")
