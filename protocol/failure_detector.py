"""Tells a household on a lossy link from one that is gone, by how often it has had to be asked before."""

from collections.abc import Collection, Sequence

_GAPS = 10
"""A silence of this many times the usual number of requests happens by chance once in 20,000."""
_MEMORY = 0.75


class FailureDetector:
    def __init__(self, names: Sequence[str]) -> None:
        self._unanswered = dict.fromkeys(names, 0)
        self._usual: dict[str, float] = {}
        """How many requests an answer takes, as a moving average, of each household that has ever answered."""

    def begin_step(self) -> None:
        self._unanswered = dict.fromkeys(self._unanswered, 0)

    def note(self, asked: Collection[str], answered: Collection[str]) -> None:
        for name in asked:
            requests = self._unanswered[name] + 1
            if name in answered:
                self._usual[name] = _MEMORY * self._usual.get(name, requests) + (1 - _MEMORY) * requests
                requests = 0
            self._unanswered[name] = requests

    def unsuspected(self, names: Collection[str], least: int) -> list[str]:
        """Those who are worth asking again. Nobody is given up before `least` requests in a row went unanswered."""
        # A household's own few answers may all have been lucky, so the street's average counts too.
        street = sum(self._usual.values()) / max(len(self._usual), 1)
        return [
            name
            for name in names
            if self._unanswered[name] < max(least, _GAPS * street, _GAPS * self._usual.get(name, 0))
        ]
