"""The fault vocabulary as a form."""

from typing import Any

from ...scenarios.base import Scenario
from ...scenarios.faults import KINDS, GridFault, fault_keys
from ...schemes.registry import find_scheme

_HINTS = {
    "probability": "0 to 1",
    "burst": "losses in a row",
    "ms": "milliseconds",
    "jitter_ms": "milliseconds",
    "kbit_s": "kbit/s",
    "from": "anyone",
    "to": "anyone",
    "message": "any kind",
    "nodes": "names or patterns",
    "source": "all",
    "announced": "false",
    "steps": "from now on",
    "rounds": "all",
}
_LAST = ("from", "to", "message", "steps", "rounds")
_EXAMPLES = {"probability": "0.3", "ms": "500", "kbit_s": "64"}
_LISTS = {"from": "controllers", "to": "controllers", "message": "messages", "line": "lines"}
_LISTS |= {"source": "sources", "announced": "flags"}


def vocabulary() -> dict[str, list[dict[str, Any]]]:
    """For each kind of fault, its keys, each with a hint, a value to start from, and the list that offers values."""
    kinds = {}
    for kind, model in KINDS.items():
        lists = _LISTS | {"nodes": "sites" if issubclass(model, GridFault) else "controllers"}
        keys = fault_keys(kind)
        kinds[kind] = [
            {"key": key, "hint": _HINTS.get(key, ""), "value": _EXAMPLES.get(key, ""), "list": lists.get(key)}
            for key in sorted(keys, key=lambda key: _LAST.index(key) if key in _LAST else -1)
        ]
    return kinds


def offers(scenario: Scenario | None, controllers: list[str], messages: list[str]) -> dict[str, list[str]]:
    """What the form offers in this run: the kinds of fault that mean something in it, and names."""
    of_grid = frozenset() if scenario is None else find_scheme(scenario.scheme).grid_faults
    return {
        "kinds": [kind for kind, model in KINDS.items() if not issubclass(model, GridFault) or kind in of_grid],
        "controllers": controllers,
        "messages": messages,
        "sites": [] if scenario is None else list(scenario.site_names()),
        "lines": [] if scenario is None else list(scenario.line_names()),
    }
