"""Requests that a microgrid may be slow to answer, or may not know at all."""

from collections.abc import Mapping

from ...protocol.messages import Message
from ...protocol.negotiation import PERSISTENT, M, Negotiator, Script
from ...protocol.timeout import LEAST_ROUNDS

ATTEMPTS = 3
_LONGEST_WAIT = 1 / LEAST_ROUNDS
"""As a share of the deadline: the longest round trip that the time-out follows."""


class Caller(Negotiator):
    """A negotiator that can wait for a slow microgrid, and not for ever for a silent one."""

    @property
    def left_ms(self) -> float:
        return self._left_ms

    def insist(self, requests: Mapping[str, Message], reply: type[M]) -> Script[dict[str, M]]:
        """Like `ask`, but repeats for up to a twelfth of the deadline, whatever `on_missing` says."""
        replies: dict[str, M] = {}
        enough_ms = self.left_ms - _LONGEST_WAIT * self._timing.deadline_ms
        for attempt in range(1, PERSISTENT + 1):
            missing = {name: request for name, request in requests.items() if name not in replies}
            replies |= yield from self._collect(missing, reply, 1, None, closing=True)
            if len(replies) == len(requests) or self.out_of_time or (attempt >= ATTEMPTS and self.left_ms < enough_ms):
                break
        return {name: replies[name] for name in requests if name in replies}
