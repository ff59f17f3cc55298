"""Counts a journal's messages inside SQLite, reading each only once however often it is asked."""

import sqlite3
from collections import Counter, defaultdict

DELIVERED, REFUSED = "delivered", "refused"
_BLOCK = 2048
_UNUSUAL = """
SELECT step, CASE fate WHEN 'dropped' THEN ifnull(reason, '') ELSE fate END AS cause, count(*), min(id) FROM messages
WHERE id > ? AND id <= ? AND (fate != 'delivered' OR step != ?) GROUP BY step, cause
"""
_ROUTES = "SELECT DISTINCT receiver, sender, kind FROM messages WHERE id > ? AND id <= ? AND fate = 'delivered'"


class Traffic:
    """A run's message counts by step, link and fate."""

    def __init__(self) -> None:
        self.total = 0
        """Also the id of the newest message counted."""
        self.by_cause: dict[str, Counter[int]] = defaultdict(Counter)
        """For `DELIVERED`, `REFUSED` and each reason of a loss, the messages of each step."""
        self.first_of: dict[str, int] = {}
        """The id of the first message that was refused, and of the first lost for each reason."""
        self.ids_of: dict[int, tuple[int, int]] = {}
        """All messages of a step have ids above the first number and up to the second."""
        self._routes: set[tuple[str, str, str]] = set()
        self._routed = 0

    def count(self, cause: str) -> int:
        return self.by_cause[cause].total() if cause in self.by_cause else 0

    @property
    def lost(self) -> int:
        return self.total - self.count(DELIVERED) - self.count(REFUSED)

    def catch_up(self, journal: sqlite3.Connection) -> None:
        """Most of a block are delivered messages of one step. Only the rest are grouped, which needs sorting."""
        newest = journal.execute("SELECT ifnull(max(id), 0) FROM messages").fetchone()[0]
        for after in range(self.total, newest, _BLOCK):
            up_to = min(after + _BLOCK, newest)
            (usual_step,) = journal.execute("SELECT step FROM messages WHERE id >= ? LIMIT 1", (up_to,)).fetchone()
            groups = journal.execute(_UNUSUAL, (after, up_to, usual_step)).fetchall()
            if usual := up_to - after - sum(count for _, _, count, _ in groups):
                groups.append((usual_step, DELIVERED, usual, None))
            for step, cause, count, first in groups:
                self.by_cause[cause][step] += count
                self.ids_of[step] = (self.ids_of.get(step, (after,))[0], up_to)
                if cause != DELIVERED:
                    self.first_of[cause] = min(first, self.first_of.get(cause, first))
            self.total = up_to

    def routes(self, journal: sqlite3.Connection) -> set[tuple[str, str, str]]:
        """Each receiver, sender and kind with a delivered message."""
        self._routes.update(journal.execute(_ROUTES, (self._routed, self.total)))
        self._routed = self.total
        return self._routes
