"""The switch at the point of common coupling, and the record of what was promised and achieved behind it."""

from dataclasses import dataclass

from ..grid import GridState


class Switch:
    """Opens at `disconnect_step`, and closes for good at `reconnect_step` or, with none, at the first deficit."""

    def __init__(self, disconnect_step: int | None, most_steps: int | None) -> None:
        self.reconnect_step: int | None = None
        self._opens = disconnect_step
        self._most_steps = most_steps
        self.closed_step: int | None = None

    def set(self, reconnect_step: int | None) -> None:
        # An earlier step speaks of an outage, which no switch can end.
        if self._opens is not None and (reconnect_step is None or reconnect_step >= self._opens):
            self.reconnect_step = reconnect_step

    def may_be_open(self, step: int) -> bool:
        if self._opens is None or self.closed_step is not None or step < self._opens:
            return False
        return self._most_steps is None or step < self._opens + self._most_steps

    def is_open(self, step: int) -> bool:
        return self.may_be_open(step) and (self.reconnect_step is None or step < self.reconnect_step)

    def close(self, step: int) -> None:
        self.closed_step = step

    def window(self, step: int, horizon: int, grid: GridState) -> tuple[int, int] | None:
        """The first run of steps in the horizon that will or may be spent off the grid, as its start and stop."""
        off = [out or self.may_be_open(step + ahead) for ahead, out in enumerate(grid.expected_outage(step, horizon))]
        if True not in off:
            return None
        start = off.index(True)
        return start, [*off, False].index(False, start)

    def next_opening(self, step: int, grid: GridState) -> int | None:
        """Returns the first step from `step` on that is known to be, or allowed to be, spent off the grid."""
        planned = [max(self._opens or 0, step)]
        announced = [max(span.first, step) for span in grid.announced_outages if max(span.first, step) in span]
        return min([*filter(self.may_be_open, planned), *announced], default=None)


@dataclass(frozen=True)
class Promise:
    """The islanding length that a coordinator reported, and whether it was proved."""

    steps: int
    proved: bool
    rounds: int
    at_least: bool = False
    """The plan's horizon ended the window, so the neighbourhood may last longer."""


class IslandedPeriods:
    """The promised and the achieved length of each period off the grid, by its first step."""

    def __init__(self, disconnect_step: int | None) -> None:
        self._planned = disconnect_step
        self._promises: dict[int, Promise] = {}
        self._served: dict[int, int] = {}
        self._current: int | None = None
        self._main: int | None = None

    def promise(self, first_step: int, promise: Promise) -> None:
        """Records a promise. Only plans made up to a period's first step count."""
        if self._current is None:
            self._promises[first_step] = promise

    def note(self, step: int, islanded: bool, gave_out: bool) -> str:
        """Records a step, in which the island `gave_out` if load went unserved or the switch closed.

        Returns a sentence if that broke a promise.
        """
        first = step if self._current is None else self._current
        self._current = first if islanded else None
        if step == self._planned or (islanded and self._main is None):
            self._main = first if islanded else step
        served = self._served.get(first, 0)
        if served < step - first:
            return ""
        if islanded and not gave_out:
            self._served[first] = served + 1
        elif gave_out and (promise := self._promises.get(first)) and served < promise.steps:
            return f"the neighbourhood carried itself for {served} of the {promise.steps} steps that were promised"
        return ""

    def summary(self) -> dict[str, int | bool | None]:
        """Describes the period that holds the planned disconnection, or else of the first outage."""
        first = next((step for step in (self._main, self._planned, *self._promises) if step is not None), -1)
        promise = self._promises.get(first)
        return {
            "islanding_from_step": None if first < 0 else first,
            "islanding_steps": promise.steps if promise else None,
            "islanding_proved": promise.proved if promise else False,
            "islanding_at_least": promise.at_least if promise else False,
            "islanding_rounds": promise.rounds if promise else None,
            "islanded_steps": self._served.get(first, 0),
        }
