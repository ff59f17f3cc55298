"""Decides when a party that does not answer counts as failed."""

from collections.abc import Collection, Iterable

_MARGIN = 10
"""A silence of this many times the usual number of requests happens by chance once in 20,000."""
_MEMORY = 0.75


class FailureDetector:
    """Suspects a party whose silence has reached `patience`. An answer clears the suspicion.

    Silence is counted in unanswered requests, with `missed`. For a party that should report by the clock, it is
    counted in ticks from `expect` to `now`. An `adaptive` detector waits longer where answers have needed many requests
    before, and so tells a lossy link from a dead party.
    """

    def __init__(self, patience: int, *, adaptive: bool = False) -> None:
        self._patience = patience
        self._adaptive = adaptive
        self._silent_since: dict[str, int] = {}
        self._usual: dict[str, float] = {}
        """The moving average of the requests that an answer takes, for each party that has answered."""

    def silence(self, name: str, now: int = 0) -> int:
        return now - self._silent_since.get(name, now)

    def expect(self, name: str, tick: int) -> None:
        self._silent_since.setdefault(name, tick)

    def missed(self, name: str, requests: int = 1) -> None:
        self._silent_since[name] = self._silent_since.get(name, 0) - requests

    def heard(self, name: str) -> None:
        requests = 1 - self._silent_since.pop(name, 0)
        if self._adaptive:
            self._usual[name] = _MEMORY * self._usual.get(name, requests) + (1 - _MEMORY) * requests

    def note(self, asked: Iterable[str], answered: Collection[str], requests: int = 1) -> None:
        for name in asked:
            self.heard(name) if name in answered else self.missed(name, requests)

    def reset(self) -> None:
        """Clears every silence, and keeps what was learned about the links."""
        self._silent_since.clear()

    def suspects(self, name: str, now: int = 0) -> bool:
        return not self.unsuspected([name], now=now)

    def unsuspected(self, names: Iterable[str], patience: int | None = None, now: int = 0) -> list[str]:
        # A party's own few answers may all have been lucky, so the average of all parties counts too.
        least = max(patience or self._patience, _MARGIN * (sum(self._usual.values()) / (len(self._usual) or 1)))
        return [name for name in names if self.silence(name, now) < max(least, _MARGIN * self._usual.get(name, 0))]
