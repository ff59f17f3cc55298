"""Who learned what, by role."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...testbed.store.run_folder import RunFolder
from ..audit import audit, party
from .traffic import Traffic

MOST_AUDITED = 40_000
"""Decoding more messages than this would keep the user waiting for the report."""


@dataclass
class RoleLink:
    """One kind of message from one role to another."""

    learners: set[str] = field(default_factory=set)
    sources: set[str] = field(default_factory=set)
    quantities: dict[str, str] = field(default_factory=dict)
    """Each with its meaning."""


@dataclass(frozen=True)
class Privacy:
    """The content of the report's section on what each role learned."""

    rows: list[tuple[str, str, str, dict[str, str]]]
    """Learner, source, kind of message and quantities."""
    exact: bool
    """Whether the quantities are those that were sent, and not all that the delivered kinds may hold."""


def privacy(run: RunFolder, roles: Mapping[str, str], traffic: Traffic, *, live: bool) -> Privacy:
    declared: dict[str, dict[str, str]] = {}
    exact = not live and traffic.total <= MOST_AUDITED
    with run.journal() as journal:
        for kind, name, meaning in journal.execute("SELECT * FROM quantities WHERE field NOT IN ('step', 'round')"):
            declared.setdefault(kind, {})[name] = meaning
        routes = set() if exact else traffic.routes(journal)
    if exact:
        learned = [(row.learner, row.source, row.kind, row.quantity) for row in audit(run).disclosures]
    else:
        learned = [(*route, name) for route in routes for name in declared.get(route[2], ())]
    channels: dict[tuple[str, str, str], RoleLink] = {}
    for learner, source, kind, quantity in learned:
        channel = channels.setdefault((roles[learner], roles[source], kind), RoleLink())
        channel.learners.add(learner)
        channel.sources.add(source)
        channel.quantities[quantity] = declared.get(kind, {}).get(quantity, "")
    rows = [
        (party(learner, channel.learners), party(source, channel.sources), kind, channel.quantities)
        for (learner, source, kind), channel in sorted(channels.items(), key=lambda item: item[0])
    ]
    return Privacy(rows, exact)
