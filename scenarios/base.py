"""The keys that every scenario has. Each scheme's schema adds its own."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    Tag,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_serializer,
    field_validator,
)

from ..base.own_code import file_of
from ..base.record import Mistake, Record
from ..protocol.controller import OnMissing
from .faults import Patterns, TaggedFault
from .graph import GraphSpec
from .own_methods import installed_methods, is_path
from .programs import Program

SCENARIO_VERSION = 1

Name = Annotated[str, Field(min_length=1, max_length=200)]
"""What a user calls a site, a line or a device. It stays text, whatever it looks like."""


class Network(Record):
    """The communication network's latency and graph, and the wall-clock limits on the controllers' processes."""

    latency_ms: NonNegativeFloat = 10.0
    graph: GraphSpec | None = None
    # The rest is wall time.
    heartbeat_s: PositiveFloat = 5.0
    turn_limit_s: PositiveFloat = 600.0
    join_timeout_s: PositiveFloat = 120.0


class Tuning(Record):
    """The settings of a negotiation. `None` leaves the choice to the method, which derives it from the data."""

    rho: PositiveFloat | None = None
    max_rounds: PositiveInt | None = None
    tolerance: PositiveFloat | None = None
    round_timeout_ms: PositiveFloat | None = None
    deadline_ms: PositiveFloat | None = None
    on_missing: OnMissing = "scaled"
    as_published: bool = False
    """Runs a paper's algorithm exactly: with none of Gridlet's safeguards, and with a fixed time-out."""

    _own: dict[str, Any] = PrivateAttr(default_factory=dict)
    """The keys that only a user's method can know. They are checked when its code is run."""


def _form_of_use(raw: Any) -> str:
    return "(keys)" if isinstance(raw, dict | Program) else "(text)"


class OwnController(Record):
    """A user's controller in place of the built-in one: `file.py:Class`, `package.module:Class` or a program."""

    nodes: Patterns
    use: Annotated[Annotated[str, Tag("(text)")] | Annotated[Program, Tag("(keys)")], Discriminator(_form_of_use)]
    options: dict[str, Any] = Field(default_factory=dict)


class Scenario(Record):
    """The keys that all schemes share. Each scheme's scenario is a subclass."""

    version: Literal[1] = 1
    description: str = ""
    scheme: str
    method: str
    step_minutes: PositiveFloat
    steps: PositiveInt
    horizon: PositiveInt
    start: datetime | None = None
    replan_every: PositiveInt = 1
    forecast: Literal["perfect", "persistence", "previous_day"] = "perfect"
    forecast_error: Annotated[float, Field(ge=0, le=1)] = 0.0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    network: Network = Field(default_factory=Network)
    tuning: Tuning = Field(default_factory=Tuning)
    faults: tuple[TaggedFault, ...] = ()
    controllers: tuple[OwnController, ...] = ()

    tuning_for_own_methods: ClassVar[tuple[str, ...]] = ()
    """The common keys of `tuning` that none of the scheme's methods reads. Only a user's method may be given them."""

    _length: int = PrivateAttr(0)
    _own_method: Any = PrivateAttr(None)
    """A user's `Method`, once its code has been run."""

    @classmethod
    def is_own_method(cls, scheme: Any, method: Any) -> bool:
        names = get_args(cls.model_fields["method"].annotation)
        if not isinstance(method, str) or method in names:
            return False
        # A scheme that does not list its methods may have one whose name looks like an import path.
        by_path = is_path(method) if names else file_of(method) is not None
        return by_path or method in installed_methods(str(scheme))

    @field_validator("method", mode="wrap")
    @classmethod
    def _allow_own_method(cls, raw: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        return raw if cls.is_own_method(info.data.get("scheme"), raw) else handler(raw)

    @field_validator("tuning", mode="wrap")
    @classmethod
    def _keep_own_keys(cls, raw: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if not (isinstance(raw, dict) and cls.is_own_method(info.data.get("scheme"), info.data.get("method"))):
            return handler(raw)
        known = cls.tuning_keys()
        tuning = handler({key: value for key, value in raw.items() if key in known})
        tuning._own = {key: value for key, value in raw.items() if key not in known}
        return tuning

    @field_serializer("tuning", mode="wrap")
    def _with_own_keys(self, tuning: Tuning, write: SerializerFunctionWrapHandler) -> Any:
        return write(tuning) | self.own_method_tuning

    @classmethod
    def tuning_keys(cls) -> list[str]:
        """Returns the keys of `tuning` that the scheme itself knows."""
        return list(getattr(cls.model_fields["tuning"].annotation, "model_fields", ()))

    @property
    def has_own_method(self) -> bool:
        """Whether the method is a user's, and not one of the scheme's."""
        return self.is_own_method(self.scheme, self.method)

    @property
    def method_name(self) -> str:
        """The method as results name it: a file's folder is left out."""
        file = file_of(self.method)
        return self.method if file is None else f"{file.name}:{self.method.rpartition(':')[2]}"

    @property
    def length(self) -> int:
        """How many values each series has: `steps + horizon − 1`, or what the shortest has, but at least `steps`."""
        return self._length

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def step_ms(self) -> float:
        return self.step_minutes * 60_000

    @property
    def round_timeout_ms(self) -> float:
        return self.tuning.round_timeout_ms or max(1000.0, 4 * self.network.latency_ms)

    # A scheme may give `tuning` a type of its own, which is no `Tuning` and lacks what these two read.
    @property
    def own_method_tuning(self) -> dict[str, Any]:
        """The keys of `tuning` that only a user's method can know."""
        return getattr(self.tuning, "_own", {})

    @property
    def runs_as_published(self) -> bool:
        return bool(getattr(self.tuning, "as_published", False))

    @property
    def fixed_timeout(self) -> bool:
        """Whether `round_timeout_ms` is the time-out throughout, rather than the least one."""
        return self.runs_as_published or self.tuning.round_timeout_ms is not None

    @property
    def deadline_ms(self) -> float:
        return self.tuning.deadline_ms or self.step_ms

    def horizon_at(self, step: int) -> int:
        """How many steps a plan made in `step` covers."""
        return min(self.horizon, self.length - step)

    def time_at(self, step: int) -> datetime | None:
        """When `step` begins, if the scenario or its files say when step 0 does."""
        return None if self.start is None else self.start + timedelta(minutes=step * self.step_minutes)

    def mistakes(self) -> Iterator[Mistake]:
        if self.deadline_ms > self.step_ms:
            yield Mistake(
                ("tuning", "deadline_ms"), "the deadline lies past the step's end", f"use at most {self.step_ms:.0f}"
            )
        for key in self.tuning_for_own_methods:
            if getattr(self.tuning, key) is not None and not self.has_own_method:
                yield Mistake(("tuning", key), f"the {self.scheme} scheme has no use for it", "leave it out")
        if self.replan_every > self.horizon:
            yield Mistake(
                ("replan_every",), "a plan would run out before the next is made", f"use at most {self.horizon}"
            )

    def expanded(self) -> Self:
        """The scenario with each entry that stands for many sites written out. Series are read by now."""
        return self

    def data_mistakes(self) -> Iterator[Mistake]:
        """What only shows once the series are read. Called before `expanded`, so paths are those of the file."""
        return iter(())

    def site_names(self) -> Sequence[str]:
        """What the `nodes` of `disconnect` and `renewable_outage` may name."""
        return ()

    def line_names(self) -> Sequence[str]:
        """What `line_outage` and `short_circuit` may name."""
        return ()
