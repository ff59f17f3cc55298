"""The microgrid controllers of the `dispatch` scheme."""

from collections.abc import Iterator

from ...models.plan import Tariff
from ...protocol.controller import Action, Event, Measurement, Received, Report, Send, SetTimer, Timer
from ...protocol.dispatch import MicrogridSlice, Notice
from ...protocol.messages import Ack
from .patience import Patience
from .planner import Planner

_NO_NOTICE = "no notice"


def _follow_own_plan(planner: Planner) -> Iterator[Action]:
    plan = planner.own_plan()
    yield planner.follow(plan)
    if plan.step == planner.step:
        yield Report({"objective": float(plan.cost.sum())}, degraded=plan.gap_warning)


class Dispatcher:
    """Plans on the coordinator's notice, or on the last one that it heard if none comes."""

    def __init__(self, setup: MicrogridSlice) -> None:
        self._planner = Planner(setup)
        self._wait = Patience(setup, setup.round_timeout_ms, setup.deadline_ms / 2)

    def handle(self, event: Event) -> Iterator[Action]:
        planner = self._planner
        if isinstance(event, Measurement):
            planner.measure(event.step, event.values)
            self._wait.begin(event.time_ms)
            if planner.up_to_date:
                yield from _follow_own_plan(planner)
            else:
                # Planning waits for the timer: the notice nearly always comes first, and would waste the solve.
                yield planner.follow(planner.plan, fallback=True)
                yield SetTimer(_NO_NOTICE, self._wait.wait_ms)
        elif isinstance(event, Timer):
            yield planner.follow(planner.own_plan(), fallback=True)
        elif isinstance(event, Received) and isinstance(notice := event.message, Notice):
            planner.hear(notice.step, notice.round, Tariff.read(vars(notice)))
            if notice.step == planner.step:
                self._wait.end(event.time_ms)
                yield Send(event.sender, Ack(step=notice.step, round=notice.round))
                if planner.up_to_date:
                    yield SetTimer(_NO_NOTICE, None)
                    yield from _follow_own_plan(planner)


class LoneDispatcher:
    """`method: alone`: reads the tariff from its own measurement, and sends no messages."""

    def __init__(self, setup: MicrogridSlice) -> None:
        self.planner = Planner(setup)

    def handle(self, event: Event) -> Iterator[Action]:
        if isinstance(event, Measurement):
            self.planner.measure(event.step, event.values)
            self.planner.hear(event.step, event.round, Tariff.read(event.values))
            yield from _follow_own_plan(self.planner)
