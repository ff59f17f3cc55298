"""What a scheme gives the testbed: its methods, its plant, and the presentation of its results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

from ..protocol.contract import Contract
from ..protocol.controller import Slice
from ..scenarios.base import Scenario
from .charts import Figure
from .grid import GridState

if TYPE_CHECKING:
    import pandas as pd

S = TypeVar("S", bound=Scenario)
Summary: TypeAlias = Mapping[str, Any]
Settings: TypeAlias = Mapping[str, Any]
"""The value of each of a method's tuning keys: the scenario's, or else the method's default."""
Architecture: TypeAlias = Literal["distributed", "central", "alone"]
"""Who decides: controllers that exchange messages, one controller that knows everything, or each site by itself."""


@dataclass(frozen=True)
class Method:
    """One algorithm of a scheme: its contract, its controllers and the tuning keys that it reads."""

    about: str
    origin: str
    """Whose it is: a paper's authors, or `ours`."""
    contract: Contract
    controllers: Callable[[Any, Settings], Sequence[Part]] | None = None
    """Builds the controllers from the scenario and the method's settings. Without it, the scheme overrides `cast`."""
    tuning: Settings = field(default_factory=dict)
    """The keys of the scenario's `tuning` that it reads, with their defaults. None lets the controller choose."""
    architecture: Architecture = "distributed"


@dataclass(frozen=True)
class Part:
    """One controller of the cast."""

    role: str
    controller: str
    """`module:Class`. Only the controller's own process imports it."""
    setup: Slice

    @property
    def name(self) -> str:
        return self.setup.name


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
        "as_published": scenario.tuning.as_published,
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
        given = scenario.tuning.model_dump(include=set(method.tuning), exclude_none=True)
        return method.controllers(scenario, {**method.tuning, **given})

    @abstractmethod
    def plant(self, scenario: S) -> Plant: ...

    def notes(self, scenario: S) -> Sequence[str]:
        """What `gridlet check` says of the scenario, a sentence each."""
        return ()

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
