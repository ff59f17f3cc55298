"""The coordinator of the `dispatch` scheme. It publishes, and learns nothing but who heard it."""

from ...models.plan import Tariff
from ...protocol.controller import Measurement, RoundReport
from ...protocol.dispatch import Notice, PublisherSlice
from ...protocol.messages import Ack
from ...protocol.negotiation import PERSISTENT, Negotiator, Script


class Publisher(Negotiator):
    """Sends the main grid's prices and expected outages in each step, until every microgrid has acknowledged."""

    def __init__(self, setup: PublisherSlice) -> None:
        super().__init__(setup)
        self._microgrids = setup.microgrids

    def negotiate(self, measurement: Measurement) -> Script[None]:
        notice = Notice(step=self.step, round=self.next_round(), **vars(Tariff.read(measurement.values)))
        heard = yield from self.ask_all(notice, self._microgrids, Ack, attempts=PERSISTENT)
        stopped = "acknowledged" if len(heard) == len(self._microgrids) else "not acknowledged by all"
        self.emit(RoundReport(self.round, fresh_replies=len(heard), stopped=stopped))
