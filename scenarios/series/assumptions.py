"""Says what was assumed in reading a scenario's files, and what difference it makes."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...base.text import counted, figure
from ..base import Scenario
from .field import Origin, Series, series_in

_MOST_SENTENCES = 10
_GIVES = "which gives"


def assumptions(scenario: Scenario) -> list[str]:
    """A few sentences for each assumption. Columns of one file that share it are named together."""
    groups: dict[tuple[str, object], list[tuple[Origin, Series]]] = {}
    for _, series in series_in(scenario):
        if origin := series.origin:
            for key in filter(None, (origin.assumed_unit, *origin.assumptions)):
                groups.setdefault((origin.file, key), []).append((origin, series))
    sentences = [
        f"{file}: {key if isinstance(key, str) else ' '.join(_about_unit(scenario, group))}"
        for (file, key), group in groups.items()
    ]
    if (more := len(sentences) - _MOST_SENTENCES) > 1:
        sentences[_MOST_SENTENCES:] = [f"{counted(more, 'more assumption')} will show once these are settled."]
    return sentences


def without_figures(sentence: str) -> str:
    """The part of an assumption that does not depend on the run's period."""
    return sentence.partition(f", {_GIVES} ")[0]


def _about_unit(scenario: Scenario, group: Sequence[tuple[Origin, Series]]) -> Iterator[str]:
    unit, names = group[0][0].assumed_unit, list(dict.fromkeys(origin.column for origin, _ in group))
    assert unit is not None
    mean = float(np.mean([series.values[: scenario.steps] for _, series in group]))
    if group[0][1].quantity == "price":
        label, amount, suffix = "a mean of", mean, "per kWh"
    else:
        label, amount, suffix = "a total of", mean * len(group) * scenario.steps * scenario.step_hours, "kWh"
    subject = repr(names[0]) if len(names) == 1 else counted(len(names), "column")
    yield f"the unit of {subject} was assumed to be {_spoken(unit.name)},"
    yield f"{_GIVES} {label} {figure(amount)} {suffix}."
    others = [f"{figure(amount * factor)} {suffix} with unit: {name}" for name, factor in unit.others]
    yield f"It would be {', or '.join(others)}. If {_spoken(unit.name)} is right, add unit: {unit.name}."


def _spoken(unit: str) -> str:
    return unit.replace("_", " ")
