"""A finished run's external events, read back from its journal."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from ...scenarios.faults import Fault, Span, parse_fault
from ..runtime import ExternalEvent
from .run_folder import RunFolder


class RecordedInputs:
    """Replaces the `Pacer` in a replay: it feeds each recorded event in at its tick."""

    def __init__(self, run: RunFolder) -> None:
        self._by_tick: dict[int, list[ExternalEvent]] = defaultdict(list)
        self._orders: list[tuple[ExternalEvent, int]] = []
        query = "SELECT tick, step, kind, node, detail, fault FROM events WHERE tick > 0 ORDER BY id"
        with run.journal() as journal:
            for tick, step, *fields in journal.execute(query):
                self._by_tick[tick].append(event := ExternalEvent(*fields))
                if event.fault is not None:
                    self._orders.append((event, step))

    def __bool__(self) -> bool:
        return any(event.kind != "refusal" for found in self._by_tick.values() for event in found)

    def poll(self, tick: int, time_ms: float, between_rounds: bool) -> Iterable[ExternalEvent]:
        return self._by_tick.get(tick, ())

    def leaving(self, tick: int) -> Collection[str]:
        return {event.node for event in self._by_tick.get(tick, ()) if event.kind == "exit"}

    def as_scheduled(self, faults: Iterable[Fault]) -> list[Fault]:
        """Returns all faults, injected ones too, each limited to the steps that ended with it in force."""
        numbered = dict(enumerate(faults, 1))
        for order, step in self._orders:
            fault = parse_fault(order.detail) if order.kind == "inject" else numbered[order.fault or 0]
            first, last = fault.steps.first, fault.steps.last
            if order.kind == "inject":
                steps = replace(fault.steps, first=max(first, step))
            else:
                steps = Span(first, step - 1 if last is None else min(last, step - 1))
            numbered[order.fault or 0] = fault.model_copy(update={"steps": steps})
        return [fault for fault in numbered.values() if fault.steps.first in fault.steps]
