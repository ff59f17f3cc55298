"""The rounds of the search over a faulty network. Unlike the relaxed negotiation, each needs every answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from ...base.record import Array
from ...protocol.interconnected import Branch, Check, Offer, Proposal, Verdict
from ...protocol.messages import Message
from ...protocol.negotiation import PERSISTENT, M, Negotiator, Script
from .admm import Iterate
from .effort import Effort

_FIRST_ATTEMPTS = 16
"""A microgrid that has ignored this many checks, and never answered one, is taken not to know them."""


@dataclass(frozen=True)
class Node:
    """Says which on/off decisions are fixed. `window` and `like` are those of a `Branch`."""

    window: tuple[int, int]
    like: int | None = None
    fixed: tuple[tuple[str, int, bool], ...] = ()
    """Each as in a `Branch`, after its microgrid's name."""
    parent_cost: float = -inf
    doubt: float = 0.0
    """Of the last of `fixed`, in the parent."""

    def fixed_at(self, name: str) -> tuple[tuple[int, bool], ...]:
        return tuple((serial, as_leaned) for owner, serial, as_leaned in self.fixed if owner == name)


class SilenceError(Exception):
    """Microgrids that took part in the search have stopped answering. The text is their names."""


class LimitError(Exception):
    """The step's rounds or its time have run out. The text is `max_rounds` or `deadline`."""


class Inquiry:
    """Puts checks and branches to the microgrids, and learns which of them answer such messages at all."""

    def __init__(self, negotiator: Negotiator) -> None:
        self.negotiator, self.effort = negotiator, Effort()
        self._answers_checks: dict[str, bool] = {}

    def begin(self, rows: Mapping[str, int], last_round: int) -> None:
        """Starts a search among the microgrids of `rows`, which may branch until `last_round`."""
        self.rows, self._last_round = rows, last_round
        self._called = False

    @property
    def searching(self) -> list[str]:
        """The microgrids that take part."""
        return [name for name in self.rows if self._answers_checks.get(name)]

    @property
    def complete(self) -> bool:
        """Whether all microgrids take part."""
        return len(self.searching) == len(self.rows)

    def check(self, exchange_kw: Array) -> Script[list[Verdict]]:
        """The verdicts of all that take part. A check belongs to the round that it follows, so a round has one."""
        step, round_ = self.negotiator.step, self.negotiator.round
        checks = {name: Check(step=step, round=round_, target_kw=exchange_kw[row]) for name, row in self.rows.items()}
        verdicts = {} if self._called else (yield from self._call_all(checks))
        verdicts |= yield from self._ask(
            {name: checks[name] for name in self.searching if name not in verdicts}, Verdict
        )
        return [verdicts[name] for name in self.searching]

    def branch(self, node: Node, iterate: Iterate) -> Script[tuple[dict[str, Offer], dict[int, Array]]]:
        """Runs a new round. Returns the offers, and by row the exchange that each microgrid would like.

        Those that take no part in the search get a plain target.
        """
        if self.negotiator.out_of_time:
            raise LimitError("deadline")
        if self.negotiator.round >= self._last_round:
            raise LimitError("max_rounds")
        step, round_ = self.negotiator.step, self.negotiator.next_round()
        self.effort.count_round(step, iterate.target_kw.shape[1])
        targets = {name: iterate.target(row, step, round_) for name, row in self.rows.items()}
        branches = {
            name: Branch(**vars(targets.pop(name)), window=node.window, like=node.like, fixed=node.fixed_at(name))
            for name in self.searching
        }
        offers = yield from self._ask(branches, Offer)
        replies: dict[str, Offer | Proposal] = {**offers, **(yield from self._ask(targets, Proposal))}
        return offers, {self.rows[name]: reply.exchange_kw for name, reply in replies.items()}

    def _call_all(self, checks: Mapping[str, Check]) -> Script[dict[str, Verdict]]:
        """The first check of a search also goes to those that ignored earlier ones, in case those were lost."""
        known, self._called = self._answers_checks, True
        attempts = 1 if all(name in known for name in checks) else _FIRST_ATTEMPTS
        hurried = self.negotiator.out_of_time
        verdicts = yield from self.negotiator.ask(checks, Verdict, attempts=attempts)
        if hurried and any(name not in verdicts and name not in known for name in checks):
            raise LimitError("deadline")
        known.update({name: name in verdicts or known.get(name, False) for name in checks})
        return verdicts

    def _ask(self, requests: Mapping[str, Message], reply: type[M]) -> Script[dict[str, M]]:
        replies = yield from self.negotiator.ask(requests, reply, attempts=PERSISTENT)
        if len(replies) == len(requests):
            return replies
        if self.negotiator.out_of_time:
            raise LimitError("deadline")
        raise SilenceError(", ".join(name for name in requests if name not in replies))
