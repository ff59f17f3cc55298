"""The import paths that release 0.1.0 wrote into slices, and that scenarios and users' controllers may name.

Importing one of the old modules gives a stand-in whose names lead to the classes' present homes.
"""

import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_TABLE = """
agents.household:Household                              agents.islanding.household:Household
agents.household_qp:Household                           agents.islanding.household_osqp:Household
agents.household_alone:LoneHousehold                    agents.islanding.alone:LoneHousehold
agents.interconnected:Microgrid                         agents.interconnected.microgrid:MicrogridController
agents.dispatch:Dispatcher                              agents.dispatch.microgrid:Dispatcher
agents.dispatch:LoneDispatcher                          agents.dispatch.microgrid:LoneDispatcher
agents.trading:Trader                                   agents.trading.microgrid:Trader
agents.group:GroupController                            agents.cooperative.group:GroupController
agents.device:LocalController                           agents.cooperative.devices:LocalController
agents.device:LoadSwitch                                agents.cooperative.devices:LoadSwitch
agents.device:Meters                                    agents.cooperative.devices:Meters
coordinator.islanding_certified:CertifiedCoordinator    coordinator.islanding.certified:CertifiedCoordinator
coordinator.islanding_weighted:WeightedCoordinator      coordinator.islanding.weighted:WeightedCoordinator
coordinator.islanding_central:CentralController         coordinator.islanding.central:CentralIslanding
coordinator.interconnected:Operator                     coordinator.interconnected.operator:NetworkOperator
coordinator.interconnected_central:Central              coordinator.interconnected.central:CentralOperator
coordinator.dispatch:Publisher                          coordinator.dispatch.publisher:Publisher
coordinator.dispatch_central:CentralDispatcher          coordinator.dispatch.central:CentralDispatcher
coordinator.trading:Market                              coordinator.trading.market:Market
coordinator.trading_central:CentralMarket               coordinator.trading.central:CentralMarket
coordinator.cooperative:Master                          coordinator.cooperative.master:Master
coordinator.cooperative_central:CentralController       coordinator.cooperative.central:CentralOptimiser
protocol.islanding:HouseholdSetup                       protocol.islanding:HouseholdSlice
protocol.islanding:LoneHouseholdSetup                   protocol.islanding:LoneHouseholdSlice
protocol.islanding:PlannerSetup                         protocol.islanding:PlannerSlice
protocol.islanding:CoordinatorSetup                     protocol.islanding:CoordinatorSlice
protocol.islanding:WeightedSetup                        protocol.islanding:WeightedSlice
protocol.islanding:CentralSetup                         protocol.islanding:CentralSlice
protocol.cooperative:SurveySlice                        protocol.cooperative:FeederSlice
"""
MOVED = {f"gridlet.{old}": f"gridlet.{new}" for old, new in map(str.split, _TABLE.strip().splitlines())}


def old_names(module: str) -> Callable[[str], Any]:
    """Returns a `__getattr__` for a module, which finds the classes that it used to hold."""

    def find(name: str) -> Any:
        if f"{module}:{name}" not in MOVED:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return resolve_name(MOVED[f"{module}:{name}"])

    return find


class _OldModules(MetaPathFinder, Loader):
    """Supplies the old modules whose files are gone. It is the last finder, so it never hides a real one."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if any(old.startswith(f"{name}:") for old in MOVED) else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)


sys.meta_path.append(_OldModules())
