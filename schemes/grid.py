"""The grid's faults, as a plant asks about them."""

from dataclasses import dataclass

from ..scenarios.faults import Disconnect, GridFault, GridOutage, LineFault, RenewableOutage, Span, matches


@dataclass(frozen=True)
class GridState:
    """The grid faults that are in force, and the outages that are announced."""

    active: tuple[GridFault, ...] = ()
    announced_outages: tuple[Span, ...] = ()
    """The steps of each announced `grid_outage` that is not over yet."""

    @property
    def outage(self) -> bool:
        return any(isinstance(fault, GridOutage) for fault in self.active)

    @property
    def open_lines(self) -> frozenset[str]:
        return frozenset(fault.line for fault in self.active if isinstance(fault, LineFault))

    def disconnected(self, site: str) -> bool:
        return any(isinstance(fault, Disconnect) and matches(site, fault.nodes) for fault in self.active)

    def renewable_out(self, site: str, source: str) -> bool:
        return any(
            isinstance(fault, RenewableOutage) and fault.source in (None, source) and matches(site, fault.nodes)
            for fault in self.active
        )

    def expected_outage(self, step: int, horizon: int) -> list[bool]:
        """What planners know in `step` of the steps ahead. An unannounced outage seems to last for ever."""
        if any(isinstance(fault, GridOutage) and not fault.announced for fault in self.active):
            return [True] * horizon
        ahead = (any(later in span for span in self.announced_outages) for later in range(step + 1, step + horizon))
        return [self.outage, *ahead]
