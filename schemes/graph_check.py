"""Whether `network.graph` means anything in a scenario, and what a user should know about it."""

from collections.abc import Iterator

from ..base.record import Mistake, suggest
from ..base.text import counted, some_of
from ..scenarios.base import Scenario
from .own_method import is_unopened, scheme_of

_HERE = ("network", "graph")
_FEW_SITES = 50


def graph_mistakes(scenario: Scenario) -> Iterator[Mistake]:
    scheme, spec = scheme_of(scenario), scenario.network.graph
    if spec == "power_lines" and scheme.power_line_ends(scenario) is None:
        yield Mistake(_HERE, f"the {scenario.scheme} scheme has no power lines", "choose another graph, or list edges")
    elif isinstance(spec, tuple):
        parts = [*scheme.default_parts(scenario), *(() if is_unopened(scenario) else scheme.cast(scenario))]
        names = dict.fromkeys(part.name for part in parts)
        for index, edge in enumerate(spec):
            if edge[0] == edge[1]:
                yield Mistake((*_HERE, index), f"both ends are {edge[0]}", "name two different controllers")
            # A method whose code has not been run may have controllers of other names.
            for end, name in enumerate(() if is_unopened(scenario) else edge):
                if name not in names:
                    yield Mistake((*_HERE, index, end), f"there is no controller {name}", suggest(name, names))
    elif spec is not None and not scheme.graph_sites(scenario):
        yield Mistake(_HERE, f"the {scenario.scheme} scheme names no sites to lay it over", "list its edges")


def graph_notices(scenario: Scenario) -> list[str]:
    scheme = scheme_of(scenario)
    method, notices = scheme.methods[scenario.method], []
    if (graph := scheme.stated_graph(scenario)) is None:
        if method.architecture == "peer_to_peer" and (sites := len(scheme.graph_sites(scenario))) > _FEW_SITES:
            return [f"Without network.graph, all {sites:,} sites are neighbours, which is slow: try random."]
        return []
    if len(parts := graph.parts()) > 1 and method.architecture not in ("central", "alone"):
        apart = some_of(name for part in sorted(parts, key=len)[:-1] for name in part)
        notices.append(f"network.graph falls into {counted(len(parts), 'part')}: the largest does not reach {apart}.")
    if not is_unopened(scenario) and method.architecture == "distributed":
        roles = {part.role for part in scheme.cast(scenario) if part.name in graph.neighbours}
        if not any({route.sender, route.receiver} <= roles for route in scheme.contract(scenario).routes):
            notices.append(f"network.graph changes nothing: under {scenario.method_name} no site talks to another.")
    return notices
