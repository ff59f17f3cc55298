"""The faults of a run, the scenario's and the live ones, by number."""

from collections.abc import Iterable
from typing import Any

from ...scenarios.faults import Crash, Fault, GridFault, GridOutage, LinkFault, Partition, matches
from ...schemes.grid import GridState


class FaultSchedule:
    """Decides which faults are in force in each step and round."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = dict(enumerate(faults, 1))
        """The faults that have not been healed."""
        self.in_force: dict[int, Fault] = {}

    def move_to(self, step: int, round_: int, settled: bool) -> tuple[dict[int, Fault], dict[int, Fault]]:
        """Returns the faults that start and those that end.

        A link fault is in force for its whole step, and acts on the messages of its rounds. Once the negotiation has
        `settled`, a grid fault with open-ended rounds starts, so that `rounds=6-` strikes even after only three rounds.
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
        """Returns the number of the crash fault for each controller that one keeps down."""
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
