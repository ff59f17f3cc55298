"""When filling the batteries comes before flattening.

A plan that has to cover only the steps that it sees, on a forecast that may be wrong, can reach a disconnection with
empty batteries. More charge never shortens the window, so the batteries are filled unless the window is known to end
within the plan.
"""

from collections.abc import Mapping
from typing import Any


class Reserve:
    """Decides, from the coordinator's measurement and the length that it found, whether plans must fill."""

    def __init__(self, as_published: bool) -> None:
        self._enabled = not as_published
        self._off_grid_in: int | None = None
        self._uncertain = self._goes_on = False
        self._reached_end = False
        """Whether the last search covered the whole window."""
        self.cut_short = False
        """Whether a negotiation before this disconnection ran out of rounds or time, so that its plan had no margin."""

    def begin(self, values: Mapping[str, Any]) -> None:
        self._off_grid_in = values["off_grid_in"] if self._enabled else None
        self._uncertain = not values["perfect_forecast"] or values["window"] is None
        self._goes_on = values["window_goes_on"]
        self.cut_short &= self._off_grid_in is not None

    @property
    def full_in(self) -> int | None:
        """In how many steps the batteries must be full, or None if they need not be."""
        needed = self._uncertain or self.cut_short or (self._goes_on and self._reached_end)
        return self._off_grid_in if needed else None

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a `Signal`."""
        return {"off_grid_in": self._off_grid_in, "fill": self.full_in is not None}

    def review(self, reached_end: bool, settled: bool = True) -> bool:
        """Takes the result of a search. Returns True if the batteries must now be filled, and did not have to be."""
        before, self._reached_end = self.full_in, reached_end
        self.cut_short |= not settled
        return before is None and self.full_in is not None
