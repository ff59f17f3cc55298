"""Whether a fault means anything in a scenario: a pattern that matches nobody is a mistake, never a quiet run."""

from collections.abc import Collection, Iterable, Iterator

from ..base.record import KeyPath, Mistake, suggest
from ..scenarios import faults
from ..scenarios.base import Scenario
from ..scenarios.faults import Fault, GridFault, LinkFault, Partition, matches
from ..scenarios.series.assumptions import assumptions
from .graph_check import graph_notices
from .own_method import is_unopened, scheme_of


class FaultCheck:
    """Checks faults against the controllers of the scenario's method and of the default, so one file serves all."""

    def __init__(self, scenario: Scenario, *, with_default: bool = True) -> None:
        self._scenario = scenario
        self._scheme = scheme = scheme_of(scenario)
        self._graph = scheme.stated_graph(scenario)
        self.complete = not is_unopened(scenario)
        """False while a user's method has not been run, so that its controllers and messages are not known."""
        self.roles: dict[str, str] = {}
        self._contracts = []
        for method in dict.fromkeys([*[next(iter(scheme.methods))] * with_default, *[scenario.method] * self.complete]):
            variant = scenario.model_copy(update={"method": method})
            self.roles |= {part.name: part.role for part in scheme.cast(variant)}
            self._contracts.append(scheme.contract(variant))
        self._kinds = list(dict.fromkeys(kind for contract in self._contracts for kind in contract.kinds))

    def mistakes(self, fault: Fault) -> Iterator[Mistake]:
        if isinstance(fault, GridFault):
            yield from self._grid_mistakes(fault)
            return
        if not self.complete:
            return
        if isinstance(fault, faults.Crash | Partition):
            yield from unmatched(("nodes",), fault.nodes, self.roles, "controller")
        if isinstance(fault, Partition) and all(matches(name, fault.nodes) for name in self.roles):
            yield Mistake(("nodes",), "these are all the controllers, so nobody is cut off", "use drop probability=1")
        if isinstance(fault, Partition | LinkFault):
            found = list(unmatched(("message",), fault.message or (), self._kinds, "kind of message"))
            if isinstance(fault, LinkFault):
                found += unmatched(("from",), fault.senders, self.roles, "controller")
                found += unmatched(("to",), fault.receivers, self.roles, "controller")
                if not found and not self._has_traffic(fault):
                    found.append(Mistake((), "no such message travels between these controllers", "swap from and to"))
                elif not found and not self._has_link(fault):
                    found.append(Mistake((), "network.graph has no link between these controllers", "name neighbours"))
            yield from found

    def _has_traffic(self, fault: LinkFault) -> bool:
        senders = {role for name, role in self.roles.items() if matches(name, fault.senders)}
        receivers = {role for name, role in self.roles.items() if matches(name, fault.receivers)}
        return any(
            route.sender in senders
            and route.receiver in receivers
            and matches(route.message.kind, fault.message or "*")
            for contract in self._contracts
            for route in contract.routes
        )

    def _has_link(self, fault: LinkFault) -> bool:
        if self._graph is None:
            return True
        senders, receivers = ([n for n in self.roles if matches(n, side)] for side in (fault.senders, fault.receivers))
        return any(one != other and self._graph.joins(one, other) for one in senders for other in receivers)

    def _grid_mistakes(self, fault: GridFault) -> Iterator[Mistake]:
        scheme = self._scheme
        if fault.kind not in scheme.grid_faults:
            fix = f"its grid faults are {', '.join(sorted(scheme.grid_faults)) or 'none'}"
            yield Mistake(("kind",), f"{fault.kind} means nothing in the {scheme.name} scheme", fix)
        elif isinstance(fault, faults.LineFault):
            if fault.line not in (lines := self._scenario.line_names()):
                yield Mistake(("line",), f"there is no line {fault.line}", suggest(fault.line, lines))
        elif isinstance(fault, faults.Disconnect | faults.RenewableOutage):
            yield from unmatched(("nodes",), fault.nodes, self._scenario.site_names(), "site")


def unmatched(path: KeyPath, patterns: Iterable[str], names: Collection[str], noun: str) -> Iterator[Mistake]:
    for pattern in patterns:
        if not any(matches(name, [pattern]) for name in names):
            yield Mistake(path, f"{pattern} matches no {noun}", suggest(pattern, names))


def fault_mistakes(scenario: Scenario) -> Iterator[Mistake]:
    """The mistakes in a loaded scenario's `faults` and `controllers`."""
    if not scenario.faults and not scenario.controllers:
        return
    check = FaultCheck(scenario)
    for index, fault in enumerate(scenario.faults):
        for mistake in check.mistakes(fault):
            yield Mistake(("faults", index, *mistake.path), mistake.message, mistake.fix)
    for index, own in enumerate(scenario.controllers if check.complete else ()):
        yield from unmatched(("controllers", index, "nodes"), own.nodes, check.roles, "controller")


def unused_tuning(scenario: Scenario) -> list[str]:
    """Returns a sentence for each tuning key that is set, but that only other methods of the scheme read."""
    if scenario.has_own_method:
        return []
    methods = scheme_of(scenario).methods
    method, given = methods[scenario.method], scenario.tuning.model_dump(exclude_defaults=True)
    of_others = {key for other in methods.values() for key in other.defaults if key not in method.defaults}
    unused = [key for key in given if key in of_others and method.architecture not in ("central", "alone")]
    return [f"Method {scenario.method} does not use tuning.{key}." for key in unused]


def _meant_for_the_default(scenario: Scenario) -> Iterator[str]:
    """Yields a sentence for each fault or controller that names what only the scheme's default method has."""
    is_peer = scheme_of(scenario).methods[scenario.method].architecture == "peer_to_peer"
    if not (scenario.has_own_method or is_peer) or not (scenario.faults or scenario.controllers):
        return
    check, under = FaultCheck(scenario, with_default=False), f"Under {scenario.method_name}"
    for fault in scenario.faults:
        yield from (f"{under}, {mistake.message}: {fault}" for mistake in check.mistakes(fault))
    for index, own in enumerate(scenario.controllers if check.complete else ()):
        for mistake in unmatched((), own.nodes, check.roles, "controller"):
            yield f"{under}, {mistake.message}: controllers.{index}"


def notices(scenario: Scenario) -> list[str]:
    """What a user should hear before a run. A fault past the end is no error, so that any scenario can be cut short."""
    late = [fault for fault in scenario.faults if fault.steps.first >= scenario.steps]
    ends = f"The run ends with step {scenario.steps - 1}, before this fault starts"
    of_scheme = scheme_of(scenario).notices(scenario)
    of_faults = [*_meant_for_the_default(scenario), *(f"{ends}: {fault}" for fault in late)]
    return [*of_scheme, *graph_notices(scenario), *of_faults, *assumptions(scenario)]
