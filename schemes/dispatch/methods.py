"""The methods of the `dispatch` scheme, and the slice that each of their controllers gets."""

from functools import partial

from ...protocol.contract import NO_MESSAGES
from ...protocol.dispatch import MICROGRID, NOTICES, CentralSlice, MicrogridSlice, PublisherSlice
from ...protocol.messages import COORDINATOR
from ...scenarios.schemas.microgrid import MicrogridScenario
from ..base import Method, Part, Settings, common_setup


def _milp(scenario: MicrogridScenario, settings: Settings) -> list[Part]:
    setup = PublisherSlice(**common_setup(scenario, COORDINATOR), microgrids=tuple(scenario.site_names()))
    publisher = Part(COORDINATOR, "gridlet.coordinator.dispatch.publisher:Publisher", setup)
    return [publisher, *_microgrids("gridlet.agents.dispatch.microgrid:Dispatcher", scenario, settings)]


def _microgrids(controller: str, scenario: MicrogridScenario, settings: Settings) -> list[Part]:
    setups = (MicrogridSlice(**common_setup(scenario, entry.name), site=entry.site()) for entry in scenario.microgrids)
    return [Part(MICROGRID, controller, setup) for setup in setups]


def central(controller: str, scenario: MicrogridScenario, settings: Settings) -> list[Part]:
    sites = {entry.name: entry.site() for entry in scenario.microgrids}
    return [Part(COORDINATOR, controller, CentralSlice(**common_setup(scenario, COORDINATOR), sites=sites))]


alone = partial(_microgrids, "gridlet.agents.dispatch.microgrid:LoneDispatcher")
_central = partial(central, "gridlet.coordinator.dispatch.central:CentralDispatcher")
METHODS = {
    "milp": Method("Each microgrid solves its own MILP on the published terms", "the textbook model", NOTICES, _milp),
    "central": Method("One controller solves every microgrid's MILP", "ours", NO_MESSAGES, _central, {}, "central"),
    "alone": Method("Each microgrid knows the terms without a coordinator", "ours", NO_MESSAGES, alone, {}, "alone"),
}
