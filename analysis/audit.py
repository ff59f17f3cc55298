"""Who learned which quantities from whom, worked out from the bytes that were really delivered."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..protocol.codec import Packer
from ..testbed.store.run_folder import RunFolder
from .log import Selection, fields_of, read_events, read_messages

_DELIVERED = """
SELECT messages.id, sender, receiver, kind, payload, body FROM messages JOIN payloads ON payloads.id = payload
WHERE messages.id > ? AND fate = 'delivered' ORDER BY messages.id LIMIT 5000
"""


@dataclass(frozen=True)
class Disclosure:
    """One quantity that one controller received from another, and how often."""

    learner: str
    source: str
    kind: str
    quantity: str
    times: int
    bytes: int
    """Of the quantity's values alone."""


@dataclass(frozen=True)
class Audit:
    """All disclosures of a run, with each controller's role and each quantity's meaning."""

    roles: dict[str, str]
    meanings: dict[tuple[str, str], str]
    """By kind of message and field."""
    disclosures: list[Disclosure]

    def by_role(self) -> list[Disclosure]:
        """The same, with those of one role taken together: `30 × household`."""
        groups: dict[tuple[str, str, str, str], list[Disclosure]] = {}
        for row in self.disclosures:
            groups.setdefault((self.roles[row.learner], self.roles[row.source], row.kind, row.quantity), []).append(row)
        return [
            Disclosure(
                party(learner, {row.learner for row in rows}),
                party(source, {row.source for row in rows}),
                kind,
                quantity,
                sum(row.times for row in rows),
                sum(row.bytes for row in rows),
            )
            for (learner, source, kind, quantity), rows in groups.items()
        ]


def party(role: str, names: set[str]) -> str:
    """One controller by its name, several by their number and role."""
    return next(iter(names)) if len(names) == 1 else f"{len(names)} × {role}"


def audit(run: RunFolder) -> Audit:
    tally: dict[tuple[str, str, str, tuple[tuple[str, int], ...]], int] = {}
    packer = Packer()
    with run.journal() as journal:
        roles = dict(journal.execute("SELECT name, role FROM controllers"))
        meanings = {(kind, field): text for kind, field, text in journal.execute("SELECT * FROM quantities")}
        seen, last_payload = 0, None
        sizes: tuple[tuple[str, int], ...] = ()
        while page := journal.execute(_DELIVERED, (seen,)).fetchall():
            for _, sender, receiver, kind, payload, body in page:
                if payload != last_payload:
                    last_payload = payload
                    sizes = tuple(
                        (name, value.nbytes if type(value) is np.ndarray else len(packer.pack(value)))
                        for name, value in fields_of(body).items()
                        if value is not None
                    )
                key = (receiver, sender, kind, sizes)
                tally[key] = tally.get(key, 0) + 1
            seen = page[-1][0]
    totals: dict[tuple[str, str, str, str], list[int]] = {}
    for (receiver, sender, kind, sizes), times in tally.items():
        for quantity, size in sizes:
            total = totals.setdefault((receiver, sender, kind, quantity), [0, 0])
            total[0] += times
            total[1] += times * size
    place = {name: index for index, name in enumerate(roles)}
    order = sorted(totals, key=lambda key: (place[key[0]], place[key[1]]))
    return Audit(roles, meanings, [Disclosure(*key, *totals[key]) for key in order])


def refused_messages(run: RunFolder) -> Iterator[dict[str, Any]]:
    """Each breach of the contract."""
    return read_messages(run, Selection(fates=["refused"]), fields=False)


def breaches(run: RunFolder) -> list[tuple[dict[str, Any], int]]:
    """The first refused message of each link, kind and reason, and how many there were."""
    found: dict[tuple[str, ...], tuple[dict[str, Any], int]] = {}
    for line in refused_messages(run):
        key = (line["from"], line["to"], line["kind"], line["reason"])
        first, times = found.get(key, (line, 0))
        found[key] = first, times + 1
    return list(found.values())


def other_refusals(run: RunFolder) -> Iterator[dict[str, Any]]:
    """Connections, commands and set points that the hub turned away."""
    return (event for event in read_events(run) if event["event"] == "refusal")
