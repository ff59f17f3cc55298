"""Sequence diagrams of single rounds."""

import sqlite3
from dataclasses import dataclass

from ...protocol.messages import COORDINATOR
from ..log import fields_of
from ..log_formats import short_fields
from .history import History
from .traffic import REFUSED, Traffic

_MOST_PARTIES = 5
_MOST_ARROWS = 24
_MOST_ROWS = 20_000
_ROUND = """
SELECT time_ms, sender, receiver, kind, fate, reason, payload FROM messages
WHERE id > ? AND id <= ? AND step = ? AND round = ? ORDER BY id LIMIT ?
"""


@dataclass(frozen=True)
class Arrow:
    """One message in a sequence diagram."""

    after_ms: float
    """From the round's first entry in the journal to this message's arrival or loss."""
    sender: str
    receiver: str
    kind: str
    fate: str
    reason: str
    fields: str


@dataclass(frozen=True)
class Diagram:
    """The sequence diagram of one round."""

    title: str
    step: int
    round: int
    parties: list[str]
    arrows: list[Arrow]
    messages: int
    """In the whole round, drawn or not."""


def diagrams(journal: sqlite3.Connection, history: History, traffic: Traffic, *, live: bool) -> list[Diagram]:
    """The rounds most worth a look. Trouble comes first, except that a live run shows its newest round."""
    if not traffic.total:
        return []

    def round_of(number: int) -> tuple[int, int]:
        step, round_ = journal.execute("SELECT step, round FROM messages WHERE id = ?", (number,)).fetchone()
        return step, round_

    losses = [first for cause, first in traffic.first_of.items() if cause != REFUSED]
    chosen = {
        "Newest round": traffic.total if live else None,
        "First refusal": traffic.first_of.get(REFUSED),
        "First loss": min(losses, default=None),
        "First round": 1,
        "Last round": None if live else traffic.total,
    }
    titles: dict[tuple[int, int], str] = {}
    for title, number in chosen.items():
        if number is not None:
            titles.setdefault(round_of(number), title)
    return [_diagram(journal, history, traffic, title, *place) for place, title in titles.items()]


def _diagram(
    journal: sqlite3.Connection, history: History, traffic: Traffic, title: str, step: int, round_: int
) -> Diagram:
    rows = journal.execute(_ROUND, (*traffic.ids_of[step], step, round_, _MOST_ROWS)).fetchall()
    troubled = [row for row in rows if row[4] == "refused"][:1] + [row for row in rows if row[4] == "dropped"][:1]
    place = {name: (role != COORDINATOR, index) for index, (name, role) in enumerate(history.roles.items())}

    def rank(name: str) -> tuple[bool, int, str]:
        return (*place.get(name, (True, len(place))), name)

    others = sorted(rows, key=lambda row: max(rank(row[1]), rank(row[2])))
    wanted = dict.fromkeys(name for row in troubled + others for name in row[1:3])
    parties = set(list(wanted)[:_MOST_PARTIES])
    among = [row for row in rows if parties.issuperset(row[1:3])]
    # A long round is cut around its first trouble.
    start = max(min(among.index(troubled[0]) - _MOST_ARROWS // 2, len(among) - _MOST_ARROWS), 0) if troubled else 0
    arrows = []
    for time_ms, sender, receiver, kind, fate, reason, payload in among[start : start + _MOST_ARROWS]:
        (body,) = journal.execute("SELECT body FROM payloads WHERE id = ?", (payload,)).fetchone()
        fields = short_fields(fields_of(body))
        arrows.append(Arrow(time_ms - rows[0][0], sender, receiver, kind, fate, reason or "", fields[:400]))
    return Diagram(title, step, round_, sorted(parties, key=rank), arrows, len(rows))
