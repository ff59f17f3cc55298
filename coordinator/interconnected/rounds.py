"""The rounds of one negotiation over a faulty network: repeats, late proposals, and microgrids that fall silent."""

from collections.abc import Collection, Mapping

from ...base.record import Array
from ...protocol.controller import Send
from ...protocol.failure_detector import FailureDetector
from ...protocol.interconnected import Proposal
from ...protocol.negotiation import Negotiator, Script
from .admm import Iterate

_PATIENCE = 12
"""After this many unanswered targets in a row, a microgrid is planned at zero exchange."""
_SLOW_LINK_ATTEMPTS = 20
"""With the time-out backing off, this many attempts outlast a round trip of about a twelfth of the step."""


class Rounds:
    """Sends each round's targets and collects the proposals. `rows` gives each party's row in the arrays."""

    def __init__(
        self, negotiator: Negotiator, rows: Mapping[str, int], max_rounds: int, *, finds_slow_links: bool
    ) -> None:
        self.trading = list(rows.values())
        """The rows of the microgrids that still answer."""
        self.iterates: dict[int, Iterate] = {}
        self._negotiator, self._rows, self._max_rounds = negotiator, rows, max_rounds
        self._detector = FailureDetector(_PATIENCE)
        self._answered_round: dict[str, int] = {}
        self._finds_slow_links = finds_slow_links
        self._attempts = 1

    def gather(self, iterate: Iterate) -> Script[dict[int, tuple[Array, Iterate]]]:
        """Runs one round. Returns each new proposal by row, late ones too, with the iterate that it answers."""
        negotiator, rows, awaited = self._negotiator, self._rows, {}
        step, round_ = negotiator.step, negotiator.next_round()
        self.iterates[round_] = iterate
        for name, row in rows.items():
            target = iterate.target(row, step, round_)
            if row in self.trading:
                awaited[name] = target
            else:
                # A silent microgrid is still asked, so that it can rejoin, but nobody waits for it.
                negotiator.emit(Send(name, target))
        replies = yield from negotiator.ask(awaited, Proposal, attempts=self._attempts_for(awaited))
        answers = {}
        for name, row in rows.items():
            reply, newest = replies.get(name, negotiator.late.pop(name, None)), self._answered_round.get(name, -1)
            if isinstance(reply, Proposal) and reply.round in self.iterates and reply.round > newest:
                self._answered_round[name] = reply.round
                answers[row] = reply.exchange_kw, self.iterates[reply.round]
        self._detector.note(rows, [name for name in rows if rows[name] in answers], self._attempts)
        # At a forced end there is no time to ask again, so microgrids that never answered are left out.
        patience = min(_PATIENCE, len(self.iterates)) if self._forced_end() else _PATIENCE
        self.trading = [rows[name] for name in self._detector.unsuspected(rows, patience)]
        self._all_answered = all(row in answers for row in self.trading)
        return answers

    def _attempts_for(self, awaited: Collection[str]) -> int:
        """A slow link looks dead until its first reply, so the first round waits long, as does a microgrid's last."""
        last_chance = any(self._detector.silence(name) + self._attempts >= _PATIENCE for name in awaited)
        waits_long = self._finds_slow_links and (len(self.iterates) == 1 or last_chance)
        return _SLOW_LINK_ATTEMPTS if waits_long else self._attempts

    def stop_reason(self, converged: bool) -> str:
        """Returns why the negotiation ends with the last round, or an empty text if it goes on."""
        # A stand-in can look converged after its microgrid has died, so the last round must hear from all.
        confirmed = converged and (self._attempts > 1 or self._all_answered)
        self._attempts = _PATIENCE if converged else 1
        return "converged" if confirmed else self._forced_end()

    def _forced_end(self) -> str:
        if self._negotiator.out_of_time:
            return "deadline"
        return "max_rounds" if len(self.iterates) >= self._max_rounds else ""
