"""What a scheme gives the testbed: its methods, its plant, and the presentation of its results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from inspect import get_annotations
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

from ..base.own_code import class_path
from ..base.record import Record
from ..protocol.contract import Contract
from ..protocol.controller import MethodTuning, Slice
from ..protocol.messages import COORDINATOR
from ..scenarios.base import Scenario
from ..scenarios.graph import Edge, Graph, build_graph
from .charts import Figure
from .coupling import Coupling
from .grid import GridState

if TYPE_CHECKING:
    import pandas as pd

S = TypeVar("S", bound=Scenario)
Summary: TypeAlias = Mapping[str, Any]
Settings: TypeAlias = Mapping[str, Any]
"""The value of each of a method's tuning keys: the scenario's, or else the method's default."""
Architecture: TypeAlias = Literal["distributed", "peer_to_peer", "central", "alone"]
"""Who decides: controllers that exchange messages, with a coordinator or without one; one controller that knows
everything; or each site by itself."""


@dataclass(frozen=True)
class Method:
    """One algorithm of a scheme: its contract, its controllers and the tuning keys that it reads."""

    about: str
    origin: str
    """Whose it is: a paper's authors, or `ours`."""
    contract: Contract
    controllers: Mapping[str, type | str] | Callable[[Any, Settings], Sequence[Part]] | None = None
    """A class for each role, built from the slice that the role has in the scheme's default method; or a function that
    builds the controllers from the scenario and the method's settings. Without either, the scheme overrides `cast`."""
    tuning: Settings | type[Record] = field(default_factory=dict)
    """The keys of the scenario's `tuning` that it reads, with their defaults. None lets the controller choose.

    A subclass of `Record` declares keys of the method's own, which its controllers find in `setup.tuning`."""
    architecture: Architecture = "distributed"
    scheme: str = ""
    """The scheme that it was written for. A scenario of any other scheme is then refused."""

    @property
    def defaults(self) -> Settings:
        """Each tuning key that the method reads, with its default."""
        if isinstance(self.tuning, Mapping):
            return self.tuning
        return {name: declared.default for name, declared in self.tuning.model_fields.items()}

    def settings(self, scenario: Scenario) -> Settings:
        """Returns the value of each of its tuning keys. Raises `ValidationError` if a typed key has a wrong one."""
        keys = set(self.defaults)
        if isinstance(self.tuning, Mapping):
            return {**self.tuning, **scenario.tuning.model_dump(include=keys, exclude_none=True)}
        given = scenario.tuning.model_dump(include=keys, exclude_unset=True, exclude_none=True)
        return self.tuning.model_validate(given | scenario.own_method_tuning).model_dump(mode="json")


@dataclass(frozen=True)
class Part:
    """One controller of the cast."""

    role: str
    controller: str
    """`module:Class`, which only the controller's own process imports. A class is turned into that text."""
    setup: Slice

    def __post_init__(self) -> None:
        object.__setattr__(self, "controller", _as_path(self.controller))

    @property
    def name(self) -> str:
        return self.setup.name


def _as_path(controller: object) -> str:
    if not isinstance(controller, type | str):
        raise TypeError(f"a controller must be given as a class, not as a {type(controller).__name__}")
    return controller if isinstance(controller, str) else class_path(controller)


def _redeclares(kind: type[Slice], key: str) -> bool:
    """Whether a slice has a field of its own under the name of a common one. Its value is then the scheme's to set."""
    return any(key in get_annotations(base) for base in kind.__mro__ if base is not Slice)


def common_setup(scenario: Scenario, name: str) -> dict[str, Any]:
    """The fields that every `Slice` has."""
    return {
        "name": name,
        "seed": scenario.seed,
        "step_hours": scenario.step_hours,
        "replan_every": scenario.replan_every,
        "round_timeout_ms": scenario.round_timeout_ms,
        "deadline_ms": scenario.deadline_ms,
        "on_missing": scenario.tuning.on_missing,
        "as_published": scenario.runs_as_published,
        "fixed_timeout": scenario.fixed_timeout,
    }


@dataclass
class StepResult:
    """What really happened in one step."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    """For `timeseries.csv`: each has `element` (such as `household` or `line`), `name` and some of `Scheme.columns`."""
    cost: float | None = None
    unserved_kwh: float = 0.0
    imbalance_kwh: float = 0.0
    violations: list[str] = field(default_factory=list)
    """A sentence for each broken limit."""
    degraded: list[str] = field(default_factory=list)
    """A sentence for each promise or duty that was not kept."""
    account: str = ""
    """The step in a few words, for those who watch the run."""


class Plant(ABC):
    """The true devices. In each step the hub calls `begin`, `measure`, `apply` and `believe` as needed, `advance`."""

    @abstractmethod
    def begin(self, step: int, grid: GridState) -> None:
        """Starts a step."""

    @abstractmethod
    def change(self, grid: GridState) -> Iterable[str]:
        """The grid's faults changed within the step. Returns the controllers that notice; they measure again."""

    def begin_round(self, round_: int) -> Iterable[str]:
        """Someone opened a round. Returns the controllers that measure again."""
        return ()

    @abstractmethod
    def measure(self, name: str) -> Mapping[str, Any]:
        """What controller `name` sees of its own devices, forecasts included."""

    @abstractmethod
    def apply(self, name: str, values: Mapping[str, Any]) -> None:
        """Stores set points. Raises `ValueError` for malformed ones, which the hub journals as refused.

        A controller that is down applies nothing, and the plant decides what its devices do meanwhile.
        """

    @abstractmethod
    def believe(self, name: str, values: Mapping[str, Any]) -> None:
        """Stores a controller's report for the summary. Physical results never come from it."""

    def plan_coupling(self) -> Coupling | None:
        """How the sites' plans of this step are judged together. It is asked for before and after they are made."""
        return None

    @abstractmethod
    def advance(self) -> StepResult:
        """Ends the step: enforces limits, balances, and moves the devices on."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """`objective` and the scheme's own keys of `summary.json`, as plain data. It may be asked for at any step."""


class Scheme(ABC, Generic[S]):
    """A control problem with its scenario type, methods and plant, and the presentation of its results."""

    name: ClassVar[str]
    about: ClassVar[str]
    scenario_type: type[S]
    methods: ClassVar[Mapping[str, Method]]
    """The default first; `central` and `alone` among them."""
    grid_faults: ClassVar[frozenset[str]]
    """The kinds of grid fault that mean something here."""
    columns: ClassVar[Mapping[str, str]]
    """The scheme's columns of `timeseries.csv`, each with its meaning."""
    headline: ClassVar[str]
    """The key of the summary by which runs are compared."""

    def contract(self, scenario: S) -> Contract:
        return self.methods[scenario.method].contract

    def contracts(self) -> dict[str, Contract]:
        """Every contract that the scheme can run under, by the setting that chooses it."""
        return {name: method.contract for name, method in self.methods.items()}

    def sizes(self, scenario: S, step: int) -> Mapping[str, int]:
        """The size in `step` of each axis that the contract's shapes name."""
        return {"horizon": scenario.horizon_at(step)}

    def cast(self, scenario: S) -> Sequence[Part]:
        """Returns the controllers of the scenario's method, each with only its own slice."""
        method = self.methods[scenario.method]
        if method.controllers is None:
            raise TypeError(f"method {scenario.method} of {self.name} has no controllers, and the scheme has no cast")
        settings = method.settings(scenario)
        if isinstance(method.controllers, Mapping):
            parts = self._recast(scenario, method.controllers)
        else:
            parts = list(method.controllers(scenario, settings))
        graph = self._graph_of_slices(scenario, method, parts)
        if graph is None and isinstance(method.tuning, Mapping):
            return parts

        def completed(setup: Slice) -> Slice:
            tuning = None if isinstance(method.tuning, Mapping) else MethodTuning(**deepcopy(settings))
            neighbours = () if graph is None else graph.neighbours.get(setup.name, ())
            update = {"neighbours": neighbours, "tuning": tuning}
            return setup.model_copy(update={key: update[key] for key in update if not _redeclares(type(setup), key)})

        return [replace(part, setup=completed(part.setup)) for part in parts]

    def default_parts(self, scenario: S) -> Sequence[Part]:
        return type(self).cast(self, scenario.model_copy(update={"method": next(iter(self.methods))}))

    def default_roles(self, scenario: S) -> list[str]:
        """Returns the roles of the default method, also those that have no controller in this scenario."""
        routes = next(iter(self.methods.values())).contract.routes
        roles = [part.role for part in self.default_parts(scenario)]
        return list(dict.fromkeys([*roles, *(role for route in routes for role in (route.sender, route.receiver))]))

    def _recast(self, scenario: S, classes: Mapping[str, type | str]) -> list[Part]:
        """Returns the default method's controllers of these roles, each with its new class."""
        parts = [part for part in self.default_parts(scenario) if part.role in classes]
        if COORDINATOR not in classes:
            parts = self.peer_parts(scenario, parts)
        return [replace(part, controller=_as_path(classes[part.role])) for part in parts]

    def peer_parts(self, scenario: S, parts: list[Part]) -> list[Part]:
        """Adds to the sites' slices what only the coordinator would know."""
        return parts

    def _graph_of_slices(self, scenario: S, method: Method, parts: Sequence[Part]) -> Graph | None:
        """Without `network.graph`, sites whom the contract lets talk to each other are all neighbours."""
        if scenario.network.graph is not None or not (scenario.has_own_method or method.architecture == "peer_to_peer"):
            return self.stated_graph(scenario)
        sites = self.graph_sites(scenario)
        among_themselves = {route.sender for route in method.contract.routes if route.sender == route.receiver}
        if any(part.role in among_themselves and part.name in sites for part in parts):
            return build_graph("complete", sites, (), scenario.seed)
        return None

    def stated_graph(self, scenario: S) -> Graph | None:
        """Returns the graph of `network.graph`, if the scenario has one."""
        if (spec := scenario.network.graph) is None:
            return None
        return build_graph(spec, self.graph_sites(scenario), self.power_line_ends(scenario) or (), scenario.seed)

    def graph_sites(self, scenario: S) -> Sequence[str]:
        """Returns the controllers over which `network.graph` is laid."""
        return scenario.site_names()

    def power_line_ends(self, scenario: S) -> Sequence[Edge] | None:
        """Returns the pairs of sites that a power line joins, or None if the scheme has no lines."""
        return None

    @abstractmethod
    def plant(self, scenario: S) -> Plant: ...

    def notes(self, scenario: S) -> Sequence[str]:
        """What `gridlet check` says of the scenario, a sentence each."""
        return ()

    def objective_caveat(self, summary: Summary, central: Summary) -> str:
        """Says why the `objective` of a run cannot be compared with that of its central twin, if it cannot."""
        return ""

    def reference_objective(self, objective: float, central: Summary) -> float:
        """Returns the figure of the central twin, which has an `objective`, against which this one is measured."""
        return float(central["objective"])

    def notices(self, scenario: S) -> Sequence[str]:
        """What a user should hear before a run starts, a line each."""
        return ()

    @abstractmethod
    def answer(self, scenario: S, summary: Summary) -> str:
        """The result in a sentence or two."""

    @abstractmethod
    def table(self, summary: Summary) -> Mapping[str, float | str | None]:
        """The figures, by label with unit, that stand beside those of other runs."""

    @abstractmethod
    def figures(self, scenario: S, series: pd.DataFrame) -> Sequence[Figure]:
        """The scheme's own pictures of `timeseries.csv`, which may hold only the first steps, but at least one."""
