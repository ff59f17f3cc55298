"""What a sweep will run: every combination of the varied values, checked and written out before anything starts."""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path

from ...scenarios.errors import InputError, Problem
from ...scenarios.series.assumptions import assumptions, without_figures
from ...scenarios.writing.saving import save
from ...schemes.loading import load
from .job import code_fingerprints

_MOST_POINTS, _MOST_RUNS = 10_000, 1_000_000
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
# A quote opens only where a value can begin, so that the apostrophe of O'Neill is a letter.
_TOKEN = re.compile(r"""(?:^|(?<=[,:\[{]))\s*(?:"(?:\\.|[^"\\])*"|'(?:''|[^'])*')|.""", re.DOTALL)


@dataclass(frozen=True)
class Axis:
    """A key that a sweep varies, and its values."""

    key: str
    values: tuple[str, ...]
    """As they were typed."""


@dataclass(frozen=True)
class Point:
    """A point of the sweep's grid: one value of each axis."""

    values: Mapping[str, str]
    seeds: range
    fingerprint: str = ""
    """A hash of all that decides its results, the seed aside, and the name of its resolved scenario's folder."""
    code: Mapping[str, str] | None = None
    error: str = ""
    """Why these values make no scenario, if they do not."""
    assumptions: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in sorted(self.values.items()))


@dataclass(frozen=True)
class SweepPlan:
    """The axes and points of a sweep."""

    source: str
    axes: tuple[Axis, ...]
    points: tuple[Point, ...]

    def runs(self) -> Iterator[tuple[Point, int]]:
        """In the order of the rows: the first axis changes slowest, and the seed fastest."""
        return ((point, seed) for point in self.points for seed in point.seeds)

    def assumptions(self) -> list[str]:
        """Each assumption about the files once, with the figures of the first point that makes it."""
        first: dict[str, str] = {}
        for point in self.points:
            for sentence in point.assumptions:
                first.setdefault(without_figures(sentence), sentence)
        return list(first.values())


def typed(value: str) -> str | float | bool:
    """A varied value for tables and plots."""
    if _NUMBER.fullmatch(value):
        return int(value) if value.lstrip("+-").isdecimal() else float(value)
    return {"true": True, "false": False}.get(value, value)


def split_values(text: str) -> list[str]:
    """Splits at the commas that stand outside brackets and quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def read_axes(texts: Iterable[str], sets: Sequence[str]) -> tuple[Axis, ...]:
    axes: list[Axis] = []
    problems = []
    for text in texts:
        key, equals, written = text.partition("=")
        key, values, option = key.strip(), split_values(written), f"--vary {text!r}"
        if not (key and equals and all(values)):
            problems.append(Problem(option, "is not KEY.PATH=A,B,C", fix="write it like tuning.rho=0.1,1,10"))
        elif len(set(map(typed, values))) < len(values):
            problems.append(Problem(option, "has a value twice", fix="give each once, and repeat runs with --seeds"))
        elif any(axis.key == key for axis in axes):
            problems.append(Problem(option, f"{key} is varied twice", fix="give all its values in one --vary"))
        elif any(fixed.partition("=")[0].strip() == key for fixed in sets):
            problems.append(Problem(option, f"{key} is both set and varied", fix="leave its --set out"))
        axes.append(Axis(key, tuple(values)))
    if problems:
        raise InputError(problems)
    return tuple(axes)


def make_plan(
    source: str,
    staging: Path,
    *,
    vary: Iterable[str] = (),
    seeds: int = 1,
    sets: Sequence[str] = (),
    faults: Sequence[str] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> SweepPlan:
    """Writes each point's resolved scenario to `staging/FINGERPRINT`.

    A value that works at no point is a mistake, and raises `InputError`. Values that only clash with each
    other make a point with an `error`.
    """
    axes = read_axes(vary, sets)
    count = prod(len(axis.values) for axis in axes)
    _check_size(axes, count, seeds)
    points = []
    wrong: dict[int, Sequence[Problem]] = {}
    for number, chosen in enumerate(product(*(axis.values for axis in axes))):
        progress(number, count)
        values = {axis.key: value for axis, value in zip(axes, chosen, strict=True)}
        varied = [f"{key}={value}" for key, value in values.items()]
        try:
            points.append(_resolve(source, [*sets, *varied], faults, values, seeds, staging))
        except InputError as error:
            options = {f"--set {text!r}": f"--vary {text!r}" for text in varied}
            wrong[number] = [replace(found, source=options.get(found.source, found.source)) for found in error.problems]
            points.append(Point(values, range(seeds), error=str(InputError(wrong[number]))))
    valid = [point for point in points if not point.error]
    working = {item for point in valid for item in point.values.items()}
    slips = [number for number in wrong if not valid or not working.issuperset(points[number].values.items())]
    if slips:
        raise InputError(problem for number in slips for problem in wrong[number])
    # A point that did not load has no seed of its own to count from.
    points = [replace(point, seeds=valid[0].seeds) if point.error else point for point in points]
    return SweepPlan(source, axes, tuple(points))


def _check_size(axes: Sequence[Axis], count: int, seeds: int) -> None:
    if seeds > 1 and any(axis.key == "seed" for axis in axes):
        raise InputError([Problem("--seeds", "the seed is varied already", fix="use --seeds or --vary seed=…")])
    if count > _MOST_POINTS or count * seeds > _MOST_RUNS:
        message = (
            f"{count:,} combinations in {count * seeds:,} runs pass the limit of {_MOST_POINTS:,} in {_MOST_RUNS:,}"
        )
        raise InputError([Problem("--vary", message, fix="split the sweep")])


def _resolve(
    source: str, sets: Sequence[str], faults: Sequence[str], values: Mapping[str, str], seeds: int, staging: Path
) -> Point:
    scenario = load(source, sets=sets, faults=faults, run_code=True)
    code = code_fingerprints(scenario)
    draft = staging / "draft"
    save(scenario, draft)
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files_in(draft).items()}
    fingerprint = hashlib.sha256(json.dumps([hashes, code], sort_keys=True).encode()).hexdigest()[:16]
    if (staging / fingerprint).exists():
        shutil.rmtree(draft)
    else:
        draft.rename(staging / fingerprint)
    own_seeds = range(scenario.seed, scenario.seed + seeds)
    return Point(values, own_seeds, fingerprint, code, assumptions=tuple(assumptions(scenario)))


def files_in(folder: Path) -> dict[str, bytes]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
