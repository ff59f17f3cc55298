"""The answer to a site's local problem, as the author of a method sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..base.record import Array


@dataclass(frozen=True)
class LocalPlan:
    """One site's plan over the horizon."""

    import_kw: Array
    """What the site draws in each step. An export is negative."""
    cost: float
    """The site's own part of the scheme's objective, without the price and the proximal term."""
    _set_points: Callable[[], Mapping[str, Any]] = field(repr=False)
    accurate: bool = True
    """False if the solver stopped early. The plan can be followed, but may not be the best."""

    @property
    def set_points(self) -> Mapping[str, Any]:
        """The values of an `Apply` for the plan's first step."""
        return self._set_points()
