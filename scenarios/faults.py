"""The one fault vocabulary of scenarios, `--fault` and `inject`."""

import re
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from ..base.record import Mistake, Record, suggest
from .errors import InputError, Problem


@dataclass(frozen=True)
class Span:
    """Steps or rounds from `first` to `last`, both included; `last=None` is open."""

    first: int = 0
    last: int | None = None

    def __contains__(self, number: float) -> bool:
        return self.first <= number and (self.last is None or number <= self.last)

    def __str__(self) -> str:
        if self.last == self.first:
            return str(self.first)
        return f"{self.first}-{'' if self.last is None else self.last}"


def read_span(raw: object) -> Span:
    if isinstance(raw, Span):
        return raw
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:([-–])\s*([0-9]{1,9})?)?\s*", str(raw))
    if not match:
        raise ValueError(f"{raw} is no range; write 5, 2-5 or 6-")
    first = int(match[1])
    last = int(match[3]) if match[3] else None if match[2] else first
    if last is not None and last < first:
        raise ValueError(f"{raw} ends before it starts; write {last}-{first}")
    return Span(first, last)


def _read_patterns(raw: object) -> object:
    if isinstance(raw, str | int) and not isinstance(raw, bool):
        return [part.strip() for part in str(raw).split(",") if part.strip()]
    return raw


_TEXT_OR_NUMBER = WithJsonSchema({"type": ["string", "integer"]})
Range = Annotated[Span, PlainValidator(read_span), PlainSerializer(str, return_type=str), _TEXT_OR_NUMBER]
Patterns = Annotated[
    tuple[str, ...], Field(min_length=1), BeforeValidator(_read_patterns, json_schema_input_type=str | list[str])
]
Probability = Annotated[float, Field(ge=0, le=1)]
EVERY = ("*",)


def matches(name: str, patterns: Iterable[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


class BaseFault(Record):
    """A fault, with the steps and rounds in which it is in force."""

    kind: str
    steps: Range = Span(0)
    rounds: Range = Span(1)

    def mistakes(self) -> Iterator[Mistake]:
        if self.rounds.last == 0:
            yield Mistake(("rounds",), "there is no round 0", "rounds count from 1")

    def __str__(self) -> str:
        """The text that `parse_fault` reads back."""
        values = self.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude={"kind"})
        keys = sorted(values, key=lambda key: key in ("steps", "rounds"))
        return " ".join([self.kind, *(f"{key}={_as_word(values[key])}" for key in keys)])


def _as_word(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = ",".join(value) if isinstance(value, list) else str(value)
    return shlex.quote(text) if re.search(r"""[\s'"\\]""", text) else text


class LinkFault(BaseFault):
    """A fault that acts on the messages between some senders and receivers."""

    senders: Patterns = Field(EVERY, alias="from")
    receivers: Patterns = Field(EVERY, alias="to")
    message: Patterns | None = None


class Drop(LinkFault):
    """Loses messages at random, singly or in bursts."""

    kind: Literal["drop"]
    probability: Probability
    burst: Annotated[float, Field(ge=1)] | None = None

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        if self.burst is not None and self.burst / (self.burst + 1) < self.probability < 1:
            least = self.probability / (1 - self.probability)
            yield Mistake(
                ("burst",),
                f"runs of {self.burst:g} losses cannot add up to {self.probability:.0%} of all messages",
                f"raise burst above {least:.3g}, or leave it out",
            )


class Delay(LinkFault):
    """Delays messages."""

    kind: Literal["delay"]
    ms: NonNegativeFloat = 0.0
    jitter_ms: NonNegativeFloat = 0.0

    def mistakes(self) -> Iterator[Mistake]:
        yield from super().mistakes()
        if not self.model_fields_set & {"ms", "jitter_ms"}:
            yield Mistake(("ms",), "a delay needs a length", "add ms or jitter_ms")


class Duplicate(LinkFault):
    """Delivers messages twice, at random."""

    kind: Literal["duplicate"]
    probability: Probability


class Corrupt(LinkFault):
    """Damages messages at random, so that they fail their checksum."""

    kind: Literal["corrupt"]
    probability: Probability


class Bandwidth(LinkFault):
    """Limits each link's bit rate."""

    kind: Literal["bandwidth"]
    kbit_s: PositiveFloat


class Partition(BaseFault):
    """Cuts some controllers off from all others."""

    kind: Literal["partition"]
    nodes: Patterns
    message: Patterns | None = None


class Crash(BaseFault):
    """Kills controllers, which restart without memory when the fault ends."""

    kind: Literal["crash"]
    nodes: Patterns


class GridFault(BaseFault):
    """A fault of the physical system. The others are the communication network's."""


class LineFault(GridFault):
    """Opens a power line."""

    kind: Literal["line_outage", "short_circuit"]
    line: str


class Disconnect(GridFault):
    """Opens the connection of some sites."""

    kind: Literal["disconnect"]
    nodes: Patterns


class GridOutage(GridFault):
    """Takes the main grid down, with or without notice."""

    kind: Literal["grid_outage"]
    announced: bool = False


class RenewableOutage(GridFault):
    """Takes PV or wind out of service."""

    kind: Literal["renewable_outage"]
    source: Literal["pv", "wind"] | None = None
    nodes: Patterns = EVERY


Fault: TypeAlias = (
    Drop
    | Delay
    | Duplicate
    | Corrupt
    | Bandwidth
    | Partition
    | Crash
    | LineFault
    | Disconnect
    | GridOutage
    | RenewableOutage
)
TaggedFault = Annotated[Fault, Field(discriminator="kind")]

KINDS: dict[str, type[BaseFault]] = {
    "drop": Drop,
    "delay": Delay,
    "duplicate": Duplicate,
    "corrupt": Corrupt,
    "bandwidth": Bandwidth,
    "partition": Partition,
    "crash": Crash,
    "line_outage": LineFault,
    "short_circuit": LineFault,
    "disconnect": Disconnect,
    "grid_outage": GridOutage,
    "renewable_outage": RenewableOutage,
}


def fault_keys(kind: str) -> list[str]:
    return [field.alias or name for name, field in KINDS[kind].model_fields.items() if name != "kind"]


def parse_fault(text: str, source: str = "--fault") -> Fault:
    """Reads `drop probability=0.2 from=home* steps=4-9`."""
    place = f"{source} {text!r}"
    try:
        kind, *words = shlex.split(text) or [""]
    except ValueError as error:
        raise InputError([Problem(place, str(error).lower(), fix="close the quotes")]) from None
    if kind not in KINDS:
        raise InputError([Problem(place, f"{kind!r} is no kind of fault", fix=suggest(kind, KINDS))])
    problems = []
    values = {"kind": kind}
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            problems.append(Problem(place, f"{word!r} has no value", fix="write KEY=VALUE, with no space around ="))
        elif key in values:
            problems.append(Problem(place, "is given twice", field=key, fix="keep one"))
        else:
            values[key] = value
    try:
        fault: Fault = TypeAdapter(KINDS[kind]).validate_python(values)  # type: ignore[assignment]
    except ValidationError as error:
        raise InputError([*problems, *(_explain(place, kind, found) for found in error.errors())]) from None
    if problems:
        raise InputError(problems)
    return fault


def _explain(place: str, kind: str, error: Any) -> Problem:
    key = str(error["loc"][0]) if error["loc"] else ""
    if error["type"] == "extra_forbidden":
        return Problem(place, f"{kind} has no such key", field=key, fix=suggest(key, fault_keys(kind)))
    if error["type"] == "missing":
        return Problem(place, "is missing", field=key, fix=f"add {key}=…")
    fix = "a probability lies between 0 and 1: write 0.2 for 20%" if key == "probability" else ""
    return Problem(
        place, error["msg"].removeprefix("Value error, ").replace("Input should", "must"), field=key, fix=fix
    )
