"""A balanced three-phase feeder: its lines, transformers and source, and which of its buses are live."""

from collections.abc import Collection, Iterator
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from ...base.record import Mistake, Record, suggest

Label = Annotated[str, Field(min_length=1, max_length=200)]


class Branch(Record):
    """A line or a transformer between two buses."""

    name: Label
    between: tuple[Label, Label]
    closed: bool = True

    def mistakes(self) -> Iterator[Mistake]:
        if self.between[0] == self.between[1]:
            yield Mistake(("between",), f"both ends are at {self.between[0]}", "name two different buses")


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

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        if self.vkr_percent > self.vk_percent:
            yield Mistake(("vkr_percent",), "the resistive part is more than the whole, vk_percent", "swap them")


class Source(Record):
    """The bus at which the main grid feeds in, and its voltage."""

    bus: Label
    voltage_pu: PositiveFloat = 1.0


class Feeder(Record):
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

    @property
    def branches(self) -> tuple[FeederLine | Transformer, ...]:
        return (*self.lines, *self.transformers)

    @property
    def buses(self) -> list[str]:
        """The source's bus first."""
        return list(dict.fromkeys([self.source.bus, *(bus for branch in self.branches for bus in branch.between)]))

    def nominal_v(self, bus: str) -> float:
        return self.bus_voltage_v.get(bus, self.voltage_v)

    def band_pu(self, bus: str) -> tuple[float, float]:
        return self.bus_band_pu.get(bus, self.voltage_band_pu)

    def live_buses(self, slack_bus: str, open_lines: Collection[str] = ()) -> list[str]:
        """The buses that closed branches join to `slack_bus`, which comes first."""
        return _reach(slack_bus, [each for each in self.branches if each.closed and each.name not in open_lines])

    def mistakes(self) -> Iterator[Mistake]:
        yield from self._band_mistakes()
        buses = self.buses
        for field in ("bus_voltage_v", "bus_band_pu"):
            for bus in getattr(self, field):
                if bus not in buses:
                    yield Mistake((field, bus), f"there is no bus {bus}", suggest(bus, buses))
        joined = set(_reach(self.source.bus, self.branches))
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
                    joined.update(_reach(branch.between[0], self.branches))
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
            if not 0.7 < winding_v / bus_v < 1.3:
                yield Mistake(
                    (*path, "winding_v"),
                    f"a winding of {winding_v:g} V stands at {bus}, a bus of {bus_v:g} V",
                    f"add bus_voltage_v: {{{bus}: {winding_v:g}}} to the feeder",
                )


def _reach(start: str, branches: Collection[Branch]) -> list[str]:
    neighbours: dict[str, list[str]] = {}
    for branch in branches:
        first, second = branch.between
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    order, seen = [start], {start}
    for bus in order:
        for other in neighbours.get(bus, ()):
            if other not in seen:
                seen.add(other)
                order.append(other)
    return order
