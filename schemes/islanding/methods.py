"""The methods of the `islanding` scheme, and the slice that each of their controllers gets."""

from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from pydantic import PositiveFloat, PositiveInt

from ...base.record import Record
from ...protocol import islanding as protocol
from ...protocol.contract import NO_MESSAGES
from ...protocol.islanding import GOSSIP, HOUSEHOLD, NEGOTIATED
from ...protocol.messages import COORDINATOR
from ...scenarios.schemas.islanding import IslandingScenario
from ..base import Method, Part, Settings, common_setup
from .plant import demand_scale_kw

_AGENTS, _COORDINATORS = "gridlet.agents.islanding", "gridlet.coordinator.islanding"


def has_numba() -> bool:
    return find_spec("numba") is not None


def _certified(scenario: IslandingScenario, settings: Settings) -> list[Part]:
    setup = protocol.CoordinatorSlice(**_street(scenario, settings))
    return [Part(COORDINATOR, f"{_COORDINATORS}.certified:CertifiedCoordinator", setup), *_households(scenario)]


def _weighted(scenario: IslandingScenario, settings: Settings) -> list[Part]:
    nu = settings["nu"] or len(scenario.households) / 20
    setup = protocol.WeightedSlice(**_street(scenario, {**settings, "nu": nu}))
    return [Part(COORDINATOR, f"{_COORDINATORS}.weighted:WeightedCoordinator", setup), *_households(scenario)]


def _central(scenario: IslandingScenario, settings: Settings) -> list[Part]:
    batteries = tuple(battery for home in scenario.households for battery in home.batteries)
    setup = protocol.CentralSlice(**_street(scenario, settings), batteries=batteries)
    return [Part(COORDINATOR, f"{_COORDINATORS}.central:CentralIslanding", setup)]


def _alone(scenario: IslandingScenario, settings: Settings) -> list[Part]:
    homes = (dict(part.setup) for part in _households(scenario))
    setups = (protocol.LoneHouseholdSlice(**home, target_kw=scenario.target_kw) for home in homes)
    return [Part(HOUSEHOLD, f"{_AGENTS}.alone:LoneHousehold", setup) for setup in setups]


def peer_parts(scenario: IslandingScenario, parts: list[Part]) -> list[Part]:
    street = {"households": tuple(scenario.site_names()), "scale_kw": demand_scale_kw(scenario)}
    street |= {"target_kw": scenario.target_kw}
    return [replace(part, setup=protocol.PeerHouseholdSlice(**dict(part.setup), **street)) for part in parts]


def _street(scenario: IslandingScenario, settings: Settings) -> dict[str, Any]:
    """Returns the fields of the coordinator's slice."""
    street = {"households": tuple(scenario.site_names()), "scale_kw": demand_scale_kw(scenario)}
    own = {key: value for key, value in settings.items() if key != "solver"}
    return common_setup(scenario, COORDINATOR) | street | own | {"target_kw": scenario.target_kw}


def _households(scenario: IslandingScenario) -> list[Part]:
    parts, compiled = [], scenario.tuning.solver == "auto" and has_numba()
    for home in scenario.households:
        exact = not home.batteries or (compiled and len(home.batteries) == 1 and not home.batteries[0].quadratic_cost)
        fields = common_setup(scenario, home.name) | {"batteries": home.batteries}
        setup = protocol.HouseholdSlice(**fields, solver="kernel" if exact else "osqp")
        parts.append(Part(HOUSEHOLD, f"{_AGENTS}.{'household' if exact else 'household_osqp'}:Household", setup))
    return parts


class GossipTuning(Record):
    """The tuning keys of `gossip`."""

    solver: str = "auto"
    gap: PositiveFloat = 0.005
    max_rounds: PositiveInt = 2000


_ADMM = dict.fromkeys(("solver", "rho", "max_rounds", "tolerance"))
_WEIGHTS = _ADMM | dict.fromkeys(("kappa", "eta", "nu"))
METHODS = {
    "certified": Method("Finds the longest window, and proves it the longest", "ours", NEGOTIATED, _certified, _ADMM),
    "weighted": Method("ADMM that penalises early demand most", "Braun et al.", NEGOTIATED, _weighted, _WEIGHTS),
    "gossip": Method(
        "Finds and proves the longest window with no coordinator",
        "ours",
        GOSSIP,
        {HOUSEHOLD: f"{_AGENTS}.peer:GossipHousehold"},
        GossipTuning,
        "peer_to_peer",
    ),
    "central": Method("One controller that knows every household", "ours", NO_MESSAGES, _central, {}, "central"),
    "alone": Method("Every household looks after itself", "ours", NO_MESSAGES, _alone, {"solver": None}, "alone"),
}
