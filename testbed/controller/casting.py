"""Lists a scenario's controllers, with users' own in place of the built-in ones.

It is kept apart from `assignment`, which every worker imports, because it needs the scenario code.
"""

from ...base.moved import MOVED
from ...scenarios.base import Scenario
from ...scenarios.faults import matches
from ...schemes.registry import find_scheme
from .assignment import Assignment


def assignments(scenario: Scenario) -> dict[str, Assignment]:
    """Returns the assignments by name. Where several entries of `controllers` match a name, the last counts."""
    scheme = find_scheme(scenario.scheme)
    kinds = scheme.contract(scenario).kinds
    found = {}
    for part in scheme.cast(scenario):
        own = next((entry for entry in reversed(scenario.controllers) if matches(part.name, entry.nodes)), None)
        if own is None:
            found[part.name] = Assignment(part.role, MOVED.get(part.controller, part.controller), part.setup, kinds, {})
        else:
            found[part.name] = Assignment(
                part.role, MOVED.get(own.use, own.use), part.setup, kinds, own.options, own=True
            )
    return found
