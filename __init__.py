"""Gridlet: a testbed for distributed microgrid control.

Public are the names in `__all__`, and the message classes of each scheme in `gridlet.protocol.<scheme>`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .protocol.version import __version__ as __version__

__all__ = [  # noqa: RUF022 (by who needs them)
    # To run scenarios and read the results.
    "load",
    "run",
    "open_run",
    "Scenario",
    "Run",
    "InputError",
    "RunError",
    # To write a controller.
    "Controller",
    "Slice",
    "Message",
    "Ack",
    "Event",
    "Start",
    "Measurement",
    "Received",
    "Timer",
    "Action",
    "Send",
    "Broadcast",
    "SetTimer",
    "Apply",
    "Report",
    "RoundReport",
    "Negotiator",
    # To write a scheme.
    "Scheme",
    "Method",
    "Contract",
    "Route",
    "OverHorizon",
    "Part",
    "common_setup",
    "Plant",
    "GridState",
    "StepResult",
    "Record",
    "PowerSeries",
    "PriceSeries",
    "TimeChart",
    "Trace",
]

# Every controller's process imports this package, so a name's module loads only when the name is used.
_HOMES = {
    "analysis.api": "load run open_run Run",
    "base.record": "Record",
    "protocol.contract": "Contract Route",
    "protocol.controller": "Controller Slice Event Start Measurement Received Timer"
    " Action Send Broadcast SetTimer Apply Report RoundReport",
    "protocol.messages": "Message Ack OverHorizon",
    "protocol.negotiation": "Negotiator",
    "scenarios.base": "Scenario",
    "scenarios.errors": "InputError",
    "scenarios.series.field": "PowerSeries PriceSeries",
    "schemes.base": "Scheme Method Part common_setup Plant StepResult",
    "schemes.charts": "TimeChart Trace",
    "schemes.grid": "GridState",
    "testbed.runtime": "RunError",
}

if TYPE_CHECKING:
    from .analysis.api import Run, load, open_run, run
    from .base.record import Record
    from .protocol.contract import Contract, Route
    from .protocol.controller import (
        Action,
        Apply,
        Broadcast,
        Controller,
        Event,
        Measurement,
        Received,
        Report,
        RoundReport,
        Send,
        SetTimer,
        Slice,
        Start,
        Timer,
    )
    from .protocol.messages import Ack, Message, OverHorizon
    from .protocol.negotiation import Negotiator
    from .scenarios.base import Scenario
    from .scenarios.errors import InputError
    from .scenarios.series.field import PowerSeries, PriceSeries
    from .schemes.base import Method, Part, Plant, Scheme, StepResult, common_setup
    from .schemes.charts import TimeChart, Trace
    from .schemes.grid import GridState
    from .testbed.runtime import RunError
else:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f".{home}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
