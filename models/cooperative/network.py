"""A balanced three-phase feeder: its lines, transformers and source, and which of its buses are live."""

from collections.abc import Collection, Iterable, Iterator
from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, PositiveFloat, SerializerFunctionWrapHandler, model_serializer

from ...base.record import Mistake, Record, suggest

Label = Annotated[str, Field(min_length=1, max_length=200)]

WINDING_RANGE_PU = (0.7, 1.3)
"""A winding's voltage outside this range, against its bus's, is taken for a mistake."""
_LATER_KEYS = ("open_at", "shift_degree", "isolated_buses")


class _FeederRecord(Record):
    """Writes the keys that release 0.1.0 lacks only where they are used, so that its stored slices still match."""

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        written: dict[str, Any] = handler(self)
        return {key: value for key, value in written.items() if value or key not in _LATER_KEYS}


class Branch(_FeederRecord):
    """A line or a transformer between two buses."""

    name: Label
    between: tuple[Label, Label]
    closed: bool = True
    open_at: Label | None = None
    """The one end at which an open branch is open. From the other, it still draws its no-load current."""

    @property
    def connected_ends(self) -> tuple[str, ...]:
        if self.closed:
            return self.between
        return () if self.open_at is None else tuple(bus for bus in self.between if bus != self.open_at)

    def mistakes(self) -> Iterator[Mistake]:
        if self.between[0] == self.between[1]:
            yield Mistake(("between",), f"both ends are at {self.between[0]}", "name two different buses")
        if self.open_at is not None and self.open_at not in self.between:
            yield Mistake(
                ("open_at",), f"{self.name} does not end at {self.open_at}", f"use {' or '.join(self.between)}"
            )
        elif self.open_at is not None and self.closed:
            yield Mistake(("open_at",), f"{self.name} is closed", "add closed: false")


class FeederLine(Branch):
    """A π section. Impedance and shunt admittance are those of one phase over the whole length."""

    r_ohm: NonNegativeFloat
    x_ohm: NonNegativeFloat
    limit_a: PositiveFloat
    capacitance_nf: NonNegativeFloat = 0.0
    conductance_us: NonNegativeFloat = 0.0

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        if not (self.r_ohm or self.x_ohm):
            yield Mistake(("r_ohm",), "the line has no impedance", "give it one, or make its two buses one")


class Transformer(Branch):
    """A T section from the first bus to the second. `winding_v` are the rated voltages at the present tap."""

    rated_kva: PositiveFloat
    winding_v: tuple[PositiveFloat, PositiveFloat]
    vk_percent: PositiveFloat
    vkr_percent: NonNegativeFloat
    iron_loss_kw: NonNegativeFloat = 0.0
    no_load_current_percent: NonNegativeFloat = 0.0
    limit_kva: PositiveFloat | None = None
    shift_degree: float = 0.0
    """How far the second bus lags the first. It matters only in a loop."""

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        if self.vkr_percent > self.vk_percent:
            yield Mistake(("vkr_percent",), "the resistive part is more than the whole, vk_percent", "swap them")


class Source(Record):
    """The bus at which the main grid feeds in, and its voltage."""

    bus: Label
    voltage_pu: PositiveFloat = 1.0


class Feeder(_FeederRecord):
    """A feeder's lines, transformers, source and voltage limits."""

    voltage_v: PositiveFloat
    """Nominal, between phases, of every bus that `bus_voltage_v` does not name."""
    source: Source
    voltage_band_pu: tuple[PositiveFloat, PositiveFloat] = (0.9, 1.1)
    frequency_hz: PositiveFloat = 50.0
    lines: tuple[FeederLine, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    bus_voltage_v: dict[Label, PositiveFloat] = Field(default_factory=dict)
    bus_band_pu: dict[Label, tuple[PositiveFloat, PositiveFloat]] = Field(default_factory=dict)
    isolated_buses: tuple[Label, ...] = ()
    """Buses that no branch, not even an open one, needs to join to the source."""

    @property
    def branches(self) -> tuple[FeederLine | Transformer, ...]:
        return (*self.lines, *self.transformers)

    @property
    def buses(self) -> list[str]:
        """The source's bus first."""
        ends = (bus for branch in self.branches for bus in branch.between)
        return list(dict.fromkeys([self.source.bus, *ends, *self.isolated_buses]))

    def nominal_v(self, bus: str) -> float:
        return self.bus_voltage_v.get(bus, self.voltage_v)

    def band_pu(self, bus: str) -> tuple[float, float]:
        return self.bus_band_pu.get(bus, self.voltage_band_pu)

    def live_buses(self, slack_bus: str, open_lines: Collection[str] = ()) -> list[str]:
        """The buses that closed branches join to `slack_bus`, which comes first."""
        closed = (each.between for each in self.branches if each.closed and each.name not in open_lines)
        return reach([slack_bus], closed)

    def mistakes(self) -> Iterator[Mistake]:
        yield from self._band_mistakes()
        buses = self.buses
        for field in ("bus_voltage_v", "bus_band_pu"):
            for bus in getattr(self, field):
                if bus not in buses:
                    yield Mistake((field, bus), f"there is no bus {bus}", suggest(bus, buses))
        links = [branch.between for branch in self.branches]
        joined = set(reach([self.source.bus, *self.isolated_buses], links))
        if self.branches and len(joined) == 1:
            yield Mistake(("source", "bus"), f"no line ends at {buses[0]}", suggest(buses[0], buses[1:]))
            joined = set(buses)
        names: set[str] = set()
        for field in ("lines", "transformers"):
            for index, branch in enumerate(getattr(self, field)):
                if branch.name in names:
                    yield Mistake((field, index, "name"), f"{branch.name} is the name of another branch", "rename it")
                names.add(branch.name)
                if branch.between[0] not in joined:
                    yield Mistake(
                        (field, index, "between"),
                        f"nothing joins {branch.name} to the source",
                        "check the names of its buses; write a line that is open with closed: false",
                    )
                    joined.update(reach([branch.between[0]], links))
                yield from self._level_mistakes((field, index), branch)

    def _band_mistakes(self) -> Iterator[Mistake]:
        bands = [(("voltage_band_pu",), self.voltage_band_pu)]
        for path, (low, high) in [*bands, *((("bus_band_pu", bus), band) for bus, band in self.bus_band_pu.items())]:
            if low >= high:
                yield Mistake(path, "the band is empty", "write the lower limit first, as in [0.9, 1.1]")
        low, high = self.band_pu(self.source.bus)
        if low < high and not low <= self.source.voltage_pu <= high:
            yield Mistake(
                ("source", "voltage_pu"),
                f"{self.source.voltage_pu:g} lies outside the band of {low:g} to {high:g}",
                "give it as a share of the nominal voltage, or widen the band",
            )

    def _level_mistakes(self, path: tuple[str, int], branch: FeederLine | Transformer) -> Iterator[Mistake]:
        nominal_v = [self.nominal_v(bus) for bus in branch.between]
        if isinstance(branch, FeederLine):
            if nominal_v[0] != nominal_v[1]:
                yield Mistake(
                    (*path, "between"),
                    f"{branch.name} joins buses of {nominal_v[0]:g} V and {nominal_v[1]:g} V",
                    "correct bus_voltage_v, or make it a transformer",
                )
            return
        for bus, bus_v, winding_v in zip(branch.between, nominal_v, branch.winding_v, strict=True):
            if not WINDING_RANGE_PU[0] < winding_v / bus_v < WINDING_RANGE_PU[1]:
                yield Mistake(
                    (*path, "winding_v"),
                    f"a winding of {winding_v:g} V stands at {bus}, a bus of {bus_v:g} V",
                    f"add bus_voltage_v: {{{bus}: {winding_v:g}}} to the feeder",
                )


def reach(starts: Iterable[str], links: Iterable[tuple[str, str]]) -> list[str]:
    """Returns `starts`, and then the buses that `links` join to them, nearest first."""
    neighbours: dict[str, list[str]] = {}
    for first, second in links:
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    order = list(dict.fromkeys(starts))
    seen = set(order)
    for bus in order:
        for other in neighbours.get(bus, ()):
            if other not in seen:
                seen.add(other)
                order.append(other)
    return order
