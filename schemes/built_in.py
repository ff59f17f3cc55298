"""The controllers of each scheme's default method, for users to subclass or to keep."""

from pkgutil import resolve_name
from typing import Any

from ..base.record import suggest

CONTROLLERS = {
    "islanding": {
        "coordinator": "coordinator.islanding.certified:CertifiedCoordinator",
        "household": "agents.islanding.household:Household",
    },
    "interconnected": {
        "coordinator": "coordinator.interconnected.operator:NetworkOperator",
        "microgrid": "agents.interconnected.microgrid:MicrogridController",
    },
    "dispatch": {
        "coordinator": "coordinator.dispatch.publisher:Publisher",
        "microgrid": "agents.dispatch.microgrid:Dispatcher",
    },
    "trading": {
        "coordinator": "coordinator.trading.market:Market",
        "microgrid": "agents.trading.microgrid:Trader",
    },
    "cooperative": {
        "coordinator": "coordinator.cooperative.master:Master",
        "group": "agents.cooperative.group:GroupController",
        "device": "agents.cooperative.devices:LocalController",
        "meters": "agents.cooperative.devices:Meters",
        "switch": "agents.cooperative.devices:LoadSwitch",
    },
}


def built_in(scheme: str, role: str) -> Any:
    """Returns the class that plays `role` in the scheme's default method.

    It is built as `Class(setup)` and has `handle(event)`. Its other members may change in any release.
    """
    if scheme not in CONTROLLERS:
        raise ValueError(f"there is no built-in scheme {scheme}; {suggest(scheme, CONTROLLERS)}")
    if role not in CONTROLLERS[scheme]:
        raise ValueError(f"the {scheme} scheme has no role {role}; {suggest(role, CONTROLLERS[scheme])}")
    return resolve_name(f"gridlet.{CONTROLLERS[scheme][role]}")
