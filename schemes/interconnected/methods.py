"""The methods of the `interconnected` scheme, and the slice that each of their controllers gets."""

from dataclasses import replace
from typing import Any

from ...models.interconnected.dc_flow import Line
from ...protocol.contract import NO_MESSAGES
from ...protocol.interconnected import ADMM, MICROGRID, TOTAL_ROUNDS, CentralSlice, MicrogridSlice, NetworkSlice
from ...protocol.messages import COORDINATOR
from ...protocol.peers import NetworkPeerSlice
from ...scenarios.schemas.interconnected import InterconnectedScenario
from ..base import Method, Part, Settings, common_setup
from .per_unit import per_unit_of


def _admm(scenario: InterconnectedScenario, settings: Settings) -> list[Part]:
    total_rounds = scenario.tuning.max_rounds or TOTAL_ROUNDS
    setup = NetworkSlice(**_network(scenario), **{key: settings[key] for key in _OF_ADMM}, total_rounds=total_rounds)
    operator = Part(COORDINATOR, "gridlet.coordinator.interconnected.operator:NetworkOperator", setup)
    return [operator, *_microgrids(scenario, settings, trades=True)]


def _central(scenario: InterconnectedScenario, settings: Settings) -> list[Part]:
    setup = CentralSlice(**_network(scenario), sites=tuple(entry.site() for entry in scenario.microgrids), **settings)
    return [Part(COORDINATOR, "gridlet.coordinator.interconnected.central:CentralOperator", setup)]


def _microgrids(scenario: InterconnectedScenario, settings: Settings, trades: bool = False) -> list[Part]:
    shared: dict[str, Any] = {"terms": per_unit_of(scenario), "node_limit": settings["node_limit"], "trades": trades}
    setups = (MicrogridSlice(**common_setup(scenario, at.name), site=at.site(), **shared) for at in scenario.microgrids)
    return [Part(MICROGRID, "gridlet.agents.interconnected.microgrid:MicrogridController", setup) for setup in setups]


def peer_parts(scenario: InterconnectedScenario, parts: list[Part]) -> list[Part]:
    network = _network(scenario)
    return [replace(part, setup=NetworkPeerSlice(**network | dict(part.setup))) for part in parts]


def _network(scenario: InterconnectedScenario) -> dict[str, Any]:
    lines = tuple(Line(**line.model_dump()) for line in scenario.lines)
    network = {"terms": per_unit_of(scenario), "microgrids": tuple(scenario.site_names()), "lines": lines}
    return common_setup(scenario, COORDINATOR) | network


_OF_ADMM = {"rho": None, "tolerance": 1e-4, "max_rounds": 1000, "accelerate": True}
_LOCAL, _GLOBAL, _PAPER = {"node_limit": 200}, {"node_limit": 300}, "Hans et al."
METHODS = {
    "admm": Method(
        "ADMM on the relaxed problem, then a search for on/off decisions", _PAPER, ADMM, _admm, _OF_ADMM | _LOCAL
    ),
    "central": Method("One controller solves the global MIQP", _PAPER, NO_MESSAGES, _central, _GLOBAL, "central"),
    "alone": Method("Each microgrid runs islanded", _PAPER, NO_MESSAGES, _microgrids, _LOCAL, "alone"),
}
