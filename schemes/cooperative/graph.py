"""`network.graph: power_lines` on a feeder, where not every bus has a device."""

from itertools import combinations, product

from ...scenarios.graph import Edge
from ...scenarios.schemas.cooperative import CooperativeScenario


def adjacent_devices(scenario: CooperativeScenario) -> list[Edge]:
    """Returns the pairs of devices that share a bus, or that closed branches join with no other device between them."""
    at_bus: dict[str, list[str]] = {}
    for _, device in scenario.devices:
        at_bus.setdefault(device.bus, []).append(device.name)
    joined: dict[str, list[str]] = {}
    for one, other in (branch.between for branch in scenario.feeder.branches if branch.closed):
        joined.setdefault(one, []).append(other)
        joined.setdefault(other, []).append(one)
    edges: list[Edge] = []
    for start, devices in at_bus.items():
        edges += combinations(devices, 2)
        reached, seen = [start], {start}
        for bus in reached:
            if bus != start and bus in at_bus:
                edges += product(devices, at_bus[bus])
            else:
                reached += [other for other in joined.get(bus, ()) if other not in seen]
                seen.update(joined.get(bus, ()))
    return edges
