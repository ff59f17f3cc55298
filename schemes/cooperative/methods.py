"""The methods of the `cooperative` scheme, and the slice that each of their controllers gets."""

from collections.abc import Iterator
from typing import Any

from ...protocol import cooperative as protocol
from ...protocol.contract import NO_MESSAGES
from ...protocol.controller import Slice
from ...protocol.cooperative import DEVICE, GROUP, GROUP_OF, METERS, MONTE_CARLO, SWITCH
from ...protocol.cooperative_rounds import Timetable
from ...protocol.messages import COORDINATOR
from ...scenarios.faults import matches
from ...scenarios.schemas.cooperative import KIND_OF, CooperativeScenario
from ..base import Method, Part, Settings, common_setup
from .model import feeder_model_of


def _monte_carlo(scenario: CooperativeScenario, settings: Settings) -> list[Part]:
    return [*_hierarchy(scenario), *_devices(scenario, settings, grouped=True)]


def _central(scenario: CooperativeScenario, settings: Settings) -> list[Part]:
    setup = protocol.FeederSlice(**common_setup(scenario, COORDINATOR), survey=feeder_model_of(scenario))
    return [Part(COORDINATOR, "gridlet.coordinator.cooperative.central:CentralOptimiser", setup)]


def _devices(scenario: CooperativeScenario, settings: Settings, grouped: bool = False) -> list[Part]:
    setups = (
        protocol.DeviceSlice(**common_setup(scenario, one.name), kind=kind, group=GROUP_OF[kind] if grouped else None)
        for kind, one in scenario.devices
    )
    return [Part(DEVICE, "gridlet.agents.cooperative.devices:LocalController", setup) for setup in setups]


def _hierarchy(scenario: CooperativeScenario) -> Iterator[Part]:
    """Yields every controller except the devices' local ones."""
    tuning, survey = scenario.tuning, feeder_model_of(scenario)
    common = protocol.MasterSlice(
        **common_setup(scenario, COORDINATOR), survey=survey, rounds=tuning.rounds, invocation=tuning.invocation
    )
    own = [
        name
        for name in (COORDINATOR, *GROUP_OF.values())
        if any(matches(name, each.nodes) for each in scenario.controllers)
    ]

    def fields(name: str) -> dict[str, Any]:
        # A user's controller may keep a timetable of its own, for which it takes this to be the length of a slot.
        slot_ms = Timetable(common).slot_ms if name in own and not common.fixed_timeout else common.round_timeout_ms
        return dict(common) | {"name": name, "round_timeout_ms": slot_ms, "joint_moves": tuning.refined}

    for_joint_moves = {
        "distance_weight": 0.0 if tuning.invocation == "initial_phase" else tuning.weight,
        "own_groups": tuple(name for name in own if name != COORDINATOR) or None,
    }
    master = protocol.MasterSlice(**fields(COORDINATOR) | for_joint_moves)
    yield Part(COORDINATOR, "gridlet.coordinator.cooperative.master:Master", master)
    search = protocol.Search(
        subgroups=tuning.subgroups, draws=tuning.draws, refine=tuning.refined, distance_weight=tuning.weight
    )
    for turn, field in enumerate(tuning.order):
        kind = KIND_OF[field]
        shared = fields(GROUP_OF[kind])
        setup = protocol.GroupSlice(**shared, kind=kind, turn=turn if tuning.synchronised else None, search=search)
        yield Part(GROUP, "gridlet.agents.cooperative.group:GroupController", setup)
    if tuning.metered:
        yield Part(METERS, "gridlet.agents.cooperative.devices:Meters", Slice(**common_setup(scenario, METERS)))
    # Only an island sheds load, and only a grid-forming generator can make one.
    for load in scenario.loads if survey.former else ():
        yield Part(SWITCH, "gridlet.agents.cooperative.devices:LoadSwitch", Slice(**common_setup(scenario, load.name)))


_ROUNDS = ("max_rounds", "invocation", "order", "synchronised", "measurement_channel")
_KEYS = dict.fromkeys((*_ROUNDS, "subgroups", "draws", "refine", "distance_weight"))
METHODS = {
    "monte_carlo": Method("Groups draw candidates in turn", "Parol et al.", MONTE_CARLO, _monte_carlo, _KEYS),
    "central": Method("One controller searches all devices at once", "ours", NO_MESSAGES, _central, {}, "central"),
    "alone": Method("Every device holds its starting point", "ours", NO_MESSAGES, _devices, {}, "alone"),
}
