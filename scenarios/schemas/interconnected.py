"""The scenario of microgrids that trade over a transmission network."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field, PositiveInt

from ...base.record import Mistake, suggest
from ...models.interconnected.dc_flow import Line
from ..base import Name, Tuning
from .microgrid import MicrogridScenario


class LineEntry(Line):
    """A transmission line between two microgrids."""

    name: Name
    between: tuple[Name, Name]


class InterconnectedTuning(Tuning):
    """The settings of ADMM and of the mixed-integer searches."""

    node_limit: PositiveInt | None = None
    """For each mixed-integer search."""
    accelerate: bool = True


class InterconnectedScenario(MicrogridScenario):
    """A scenario of the `interconnected` scheme."""

    scheme: Literal["interconnected"]
    method: Literal["admm", "central", "alone"] = "admm"
    discount: Annotated[float, Field(gt=0, le=1)] = 0.95
    lines: tuple[LineEntry, ...] = ()
    tuning: InterconnectedTuning = Field(default_factory=InterconnectedTuning)

    unused: ClassVar[Mapping[str, str]] = {
        "critical_kw": "remove it: all load is served where that is possible",
        "shed_cost_per_kwh": "remove it: load is never shed to save money",
        "generators.start_cost": "remove it, or use running_cost_per_hour",
    }

    def line_names(self) -> Sequence[str]:
        return [line.name for line in self.lines]

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        sites, taken = self.site_names(), set()
        for index, line in enumerate(self.lines):
            if line.name in taken:
                yield Mistake(("lines", index, "name"), f"two lines are called {line.name}", "rename one")
            taken.add(line.name)
            for number, end in enumerate(line.between):
                if end not in sites:
                    path = ("lines", index, "between", number)
                    yield Mistake(path, f"there is no microgrid {end}", suggest(end, sites))
