"""The faults of a run, the scenario's and the live ones, by number."""

from collections.abc import Iterable
from typing import Any

from ...scenarios.faults import Crash, Fault, GridFault, GridOutage, LinkFault, Partition, matches
from ...schemes.grid import GridState


class FaultSchedule:
    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = dict(enumerate(faults, 1))
        """Those not healed."""
        self.in_force: dict[int, Fault] = {}

    def move_to(self, step: int, round_: int, settled: bool) -> tuple[dict[int, Fault], dict[int, Fault]]:
        """Returns the faults that start and those that end.

        A link's fault is in force for its whole step, and touches the messages that carry its rounds. The grid takes
        a negotiation that has `settled` for one past every round, so that `rounds=6-` strikes however few there were.
        """
        now = {}
        for number, fault in self.faults.items():
            if isinstance(fault, GridFault) and settled:
                in_rounds = fault.rounds.last is None
            else:
                in_rounds = isinstance(fault, LinkFault | Partition) or max(round_, 1) in fault.rounds
            if in_rounds and step in fault.steps:
                now[number] = fault
        before, self.in_force = self.in_force, now
        started = {number: fault for number, fault in now.items() if number not in before}
        return started, {number: fault for number, fault in before.items() if number not in now}

    def on_links(self) -> dict[int, LinkFault | Partition]:
        return {number: fault for number, fault in self.in_force.items() if isinstance(fault, LinkFault | Partition)}

    def crashed(self, names: Iterable[str]) -> dict[str, int]:
        """Who is down, and by which fault."""
        crashes = [(number, fault) for number, fault in self.in_force.items() if isinstance(fault, Crash)]
        return {name: number for number, fault in crashes for name in names if matches(name, fault.nodes)}

    def grid(self, step: int) -> GridState:
        announced = (fault.steps for fault in self.faults.values() if isinstance(fault, GridOutage) and fault.announced)
        return GridState(
            tuple(fault for fault in self.in_force.values() if isinstance(fault, GridFault)),
            tuple(steps for steps in announced if steps.last is None or steps.last >= step),
        )

    def listing(self, step: int) -> list[dict[str, Any]]:
        """The faults that are not over, for the operator."""
        return [
            {"id": number, "text": str(fault), "active": step in fault.steps}
            for number, fault in self.faults.items()
            if fault.steps.last is None or fault.steps.last >= step
        ]
