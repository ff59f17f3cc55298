"""The time-out of a round: it follows the measured round trip, and backs off while nothing is heard."""

from .controller import Slice

_MARGIN = 1.5
_DECAY = 1 / 8
LEAST_ROUNDS = 12
"""A round trip that fits into a step fewer times than this is not waited for, so one slow party cannot stall all."""
_LONGEST_BACK_OFF = 1 / 160
"""As a share of the time left. Forty repeats to a dead party then take about a fifth of it."""


def time_left_ms(setup: Slice, step: int, now_ms: float) -> float:
    """Until the deadline of `step`."""
    return step * setup.step_hours * 3_600_000 + setup.deadline_ms - now_ms


class AdaptiveTimeout:
    """Is never below `round_timeout_ms`, and stays there if the slice has `fixed_timeout`.

    A reply does not say which copy of a repeated request it answers, so a round trip is measured from the last copy.
    That is exact for the reply to the last copy, and too short for the others. Loss alone therefore never lengthens
    the estimate, and each party's estimate can simply follow the longest measurement.
    """

    def __init__(self, setup: Slice) -> None:
        self._least_ms = setup.round_timeout_ms
        self._longest_trip_ms = 0.0 if setup.fixed_timeout else setup.deadline_ms / LEAST_ROUNDS
        self._slow_ms: dict[str, float] = {}
        """The round trip of each party for which the least time-out is too short."""
        self._silent_timeouts = 0
        self._heard = False
        self._lossy = False
        """Whether the links are known to be quick but to lose messages. Backing off would then only waste time."""

    @property
    def measured_ms(self) -> float:
        """The time-out without back-off."""
        return max(self._least_ms, _MARGIN * max(self._slow_ms.values(), default=0.0))

    def wait_ms(self, left_ms: float) -> float:
        """Returns how long to wait for the next replies, with `left_ms` to go until the deadline."""
        backed_off_ms = self._least_ms * 2.0 ** min(self._silent_timeouts, 30)
        return max(self.measured_ms, min(backed_off_ms, _LONGEST_BACK_OFF * left_ms, self._longest_trip_ms))

    def measure(self, party: str, round_trip_ms: float, repeated: bool = False) -> None:
        """Takes the time from the last copy of a request to a reply. `repeated` says that there were earlier ones."""
        self._silent_timeouts, self._heard = 0, True
        known_ms = self._slow_ms.get(party, 0.0)
        if known_ms < round_trip_ms <= self._longest_trip_ms:
            known_ms = round_trip_ms
        elif round_trip_ms < known_ms and not repeated:
            known_ms += _DECAY * (round_trip_ms - known_ms)
        if _MARGIN * known_ms > self._least_ms:
            self._slow_ms[party] = known_ms
        else:
            self._slow_ms.pop(party, None)
        self._lossy = (self._lossy or repeated) and not self._slow_ms

    def expired(self) -> None:
        """Notes a time-out. The next wait is twice as long if nobody at all was heard since the one before."""
        self._silent_timeouts += not (self._heard or self._lossy)
        self._heard = False
