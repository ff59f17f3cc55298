"""Lists a scenario's controllers, with users' own in place of the built-in ones.

It is kept apart from `assignment`, which every worker imports, because it needs the scenario code.
"""

from ...base.moved import MOVED
from ...scenarios.base import Scenario
from ...scenarios.faults import matches
from ...scenarios.programs import Program
from ...schemes.own_method import opened, scheme_of
from .assignment import Assignment


def assignments(scenario: Scenario) -> dict[str, Assignment]:
    """Returns the assignments by name. Where several entries of `controllers` match a name, the last counts."""
    scenario = opened(scenario)
    scheme = scheme_of(scenario)
    kinds, own_method = scheme.contract(scenario).kinds, scenario.has_own_method
    found = {}
    for part in scheme.cast(scenario):
        own = next((entry for entry in reversed(scenario.controllers) if matches(part.name, entry.nodes)), None)
        use: str | Program = part.controller if own is None else own.use
        program = None
        if isinstance(use, Program):
            program = use.model_dump(mode="json") | {"files": list(use.own_files())}
            use = str(use)
        is_own = own is not None or (own_method and not use.startswith("gridlet."))
        options = {} if own is None else own.options
        found[part.name] = Assignment(
            part.role, MOVED.get(use, use), part.setup, kinds, options, is_own, program, own_method
        )
    return found
