"""Gridlet: a testbed for distributed microgrid control.

Public are the names in `__all__`, and the message classes of each scheme in `gridlet.protocol.<scheme>`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .protocol.version import __version__ as __version__

# Every controller's process imports this package, so a name's module loads only when the name is used.
_HOMES = {
    "agents.islanding.problem": "HouseholdProblem",
    "agents.microgrid_problem": "MicrogridProblem",
    "analysis.api": "load run open_run Run",
    "base.record": "Record",
    "models.local_plan": "LocalPlan",
    "protocol.contract": "Contract Route",
    "protocol.controller": "Controller Slice Event Start Measurement Received Timer"
    " Action Send Broadcast SetTimer Apply Report RoundReport PlanReport",
    "protocol.messages": "Message Ack OverHorizon",
    "protocol.negotiation": "Negotiator",
    "scenarios.base": "Scenario",
    "scenarios.errors": "InputError",
    "scenarios.series.field": "PowerSeries PriceSeries",
    "schemes.base": "Scheme Method Part common_setup Plant StepResult",
    "schemes.built_in": "built_in",
    "schemes.charts": "TimeChart Trace",
    "schemes.grid": "GridState",
    "testbed.runtime": "RunError",
}

if TYPE_CHECKING:
    from .agents.islanding.problem import HouseholdProblem as HouseholdProblem
    from .agents.microgrid_problem import MicrogridProblem as MicrogridProblem
    from .analysis.api import Run as Run
    from .analysis.api import load as load
    from .analysis.api import open_run as open_run
    from .analysis.api import run as run
    from .base.record import Record as Record
    from .models.local_plan import LocalPlan as LocalPlan
    from .protocol.contract import Contract as Contract
    from .protocol.contract import Route as Route
    from .protocol.controller import Action as Action
    from .protocol.controller import Apply as Apply
    from .protocol.controller import Broadcast as Broadcast
    from .protocol.controller import Controller as Controller
    from .protocol.controller import Event as Event
    from .protocol.controller import Measurement as Measurement
    from .protocol.controller import PlanReport as PlanReport
    from .protocol.controller import Received as Received
    from .protocol.controller import Report as Report
    from .protocol.controller import RoundReport as RoundReport
    from .protocol.controller import Send as Send
    from .protocol.controller import SetTimer as SetTimer
    from .protocol.controller import Slice as Slice
    from .protocol.controller import Start as Start
    from .protocol.controller import Timer as Timer
    from .protocol.messages import Ack as Ack
    from .protocol.messages import Message as Message
    from .protocol.messages import OverHorizon as OverHorizon
    from .protocol.negotiation import Negotiator as Negotiator
    from .scenarios.base import Scenario as Scenario
    from .scenarios.errors import InputError as InputError
    from .scenarios.series.field import PowerSeries as PowerSeries
    from .scenarios.series.field import PriceSeries as PriceSeries
    from .schemes.base import Method as Method
    from .schemes.base import Part as Part
    from .schemes.base import Plant as Plant
    from .schemes.base import Scheme as Scheme
    from .schemes.base import StepResult as StepResult
    from .schemes.base import common_setup as common_setup
    from .schemes.built_in import built_in as built_in
    from .schemes.charts import TimeChart as TimeChart
    from .schemes.charts import Trace as Trace
    from .schemes.grid import GridState as GridState
    from .testbed.runtime import RunError as RunError
else:
    __all__ = [name for names in _HOMES.values() for name in names.split()]

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f".{home}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
