"""The stretch of time that a scenario's series must cover."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydantic import PositiveFloat, PositiveInt, TypeAdapter, ValidationError

from ...base.record import Mistake
from .. import limits
from ..base import Scenario
from .spec import refuse_bare_number


@dataclass(frozen=True)
class Period:
    """The start, step length and number of values that a series needs."""

    step_minutes: float
    steps: int
    length: int
    """`steps` and, as far as the data goes, the last plan's horizon."""
    start: datetime | None


def period_of(data: dict[str, Any], scenario: Scenario | None) -> tuple[Period | None, list[Mistake]]:
    """Takes the period from the bare `data` if something else kept the scenario from being built."""
    if scenario is not None:
        minutes, steps, horizon, start = scenario.step_minutes, scenario.steps, scenario.horizon, scenario.start
    else:
        try:
            minutes, steps, horizon, start = TypeAdapter(
                tuple[PositiveFloat, PositiveInt, PositiveInt, datetime | None]
            ).validate_python((data.get("step_minutes"), data.get("steps"), data.get("horizon", 1), data.get("start")))
        except ValidationError:
            return None, []
    mistakes = [
        Mistake((key,), f"{value:,} is more than the limit of {limit:,}", "use fewer, longer steps")
        for key, value, limit in (("steps", steps, limits.STEPS), ("horizon", horizon, limits.HORIZON))
        if value > limit
    ]
    if not limits.STEP_MINUTES[0] <= minutes <= limits.STEP_MINUTES[1]:
        mistakes.append(Mistake(("step_minutes",), "a step lasts from a second to 31 days", "give it in minutes"))
    elif not mistakes and (steps + horizon) * minutes > 200 * 525_600:
        mistakes.append(Mistake(("steps",), "the run would span more than 200 years", "use fewer or shorter steps"))
    try:
        refuse_bare_number(data.get("start"))
        if start is not None and not 1800 <= start.year <= 2200:
            raise ValueError(f"the year {start.year} is not between 1800 and 2200; write it like 2012-07-01 00:00")
    except ValueError as error:
        mistakes.append(Mistake(("start",), *str(error).rsplit("; ", 1)))
    return None if mistakes else Period(minutes, steps, steps + horizon - 1, start), mistakes
