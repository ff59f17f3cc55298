"""From a file, a bundled name or a dict to a scenario that is ready to run, or to every mistake in it."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..base.record import KeyPath, Mistake, suggest
from ..scenarios import limits
from ..scenarios.base import SCENARIO_VERSION, Scenario
from ..scenarios.bundles import bundle_path, bundled_names
from ..scenarios.errors import InputError, Problem
from ..scenarios.own_methods import is_path
from ..scenarios.reading.code_paths import locate_code
from ..scenarios.reading.document import Document, from_python
from ..scenarios.reading.encoding import locate
from ..scenarios.reading.error_text import shown
from ..scenarios.reading.overrides import override
from ..scenarios.reading.validation import Attempt, validate
from ..scenarios.reading.yaml_reader import read_yaml
from ..scenarios.series.field import series_in
from ..scenarios.series.period import Period, period_of
from ..scenarios.series.reading import SeriesReader
from ..scenarios.series.spec import SeriesFile
from .fault_check import fault_mistakes
from .graph_check import graph_mistakes
from .own_method import open_method
from .registry import find_scheme, scheme_names


def load(
    source: Mapping[str, Any] | str | os.PathLike[str],
    *,
    sets: Iterable[str] = (),
    faults: Iterable[str] = (),
    seed: int | None = None,
    run_code: bool = False,
) -> Scenario:
    """Reads and checks a scenario with all its data. Raises `InputError`, which lists every mistake.

    Only with `run_code` is the code of a user's method run, which its tuning keys and messages need to be checked.
    """
    document = _open(source)
    if not isinstance(document.data, dict):
        message = "is empty" if document.data is None else f"holds {shown(document.data)}, not a scenario's keys"
        raise InputError([Problem(document.source, message, fix="`gridlet init` writes one to start from")])
    # Editors find the schema of a JSON file under this key.
    document.data.pop("$schema", None)
    written_method = document.data.get("method")
    override(document, sets, faults, seed)
    schema = _schema(document)
    _drop_tuning_of_replaced_method(document, schema, written_method)
    reader = SeriesReader(document)
    reader.add_implied_generation()
    mistakes, attempts = validate(document, schema)
    tainted = bool(mistakes or document.problems)
    outcomes = [_finish(attempt, document, reader, tainted=tainted, run_code=run_code) for attempt in attempts]
    scenario, found = outcomes[0]
    whatever_was_meant = set(outcomes[-1][1])
    problems = [*document.problems, *map(document.problem, mistakes), *filter(whatever_was_meant.__contains__, found)]
    if problems or scenario is None:
        files = {
            name: rank for rank, name in enumerate(dict.fromkeys([document.source, *(p.source for p in problems)]))
        }
        raise InputError(sorted(problems, key=lambda problem: (files[problem.source], problem.line or 0)))
    return scenario


def _open(source: Mapping[str, Any] | str | os.PathLike[str]) -> Document:
    if isinstance(source, Mapping):
        return from_python(source)
    name = os.fspath(source)
    path = locate(name, Path())
    # A folder of the bundle's name is what `gridlet init` makes, so the user's own copy comes first.
    if os.path.isfile(path / "scenario.yaml"):  # noqa: PTH113 (Path raises on overlong names)
        return read_yaml(path / "scenario.yaml")
    if not os.path.isfile(path) and name in bundled_names():  # noqa: PTH113
        return read_yaml(bundle_path(name), name)
    if not os.path.exists(path) and re.fullmatch(r"[\w-]+", name):  # noqa: PTH110
        raise InputError(
            [Problem(name, "is neither a file nor a bundled scenario", fix=suggest(name, bundled_names()))]
        )
    return read_yaml(path)


def _schema(document: Document) -> type[Scenario]:
    version, name = document.data.get("version"), document.data.get("scheme")
    if isinstance(version, int | float) and version > SCENARIO_VERSION:
        message = f"the scenario has format version {version}, and this Gridlet reads version {SCENARIO_VERSION}"
        raise InputError([document.problem(Mistake(("version",), message, "upgrade Gridlet"))])
    if not isinstance(name, str) or name not in scheme_names():
        message = "is missing" if name is None else f"{shown(name)} is no scheme"
        meant = get_close_matches(str(name).lower(), scheme_names(), n=1)
        document.problems.append(
            document.problem(Mistake(("scheme",), message, suggest(str(name).lower(), scheme_names())))
        )
        if not meant:
            raise InputError(document.problems)
        name = document.data["scheme"] = meant[0]
    schema: type[Scenario] = find_scheme(name).scenario_type
    return schema


def _drop_tuning_of_replaced_method(document: Document, schema: type[Scenario], written: object) -> None:
    """`--set method=central` must work on a file that holds the tuning keys of the user's own method."""
    scheme, method, tuning = (document.data.get(key) for key in ("scheme", "method", "tuning"))
    if isinstance(tuning, dict) and schema.is_own_method(scheme, written) and not schema.is_own_method(scheme, method):
        for key in set(tuning) - set(schema.tuning_keys()).difference(schema.tuning_for_own_methods):
            if not {("tuning",), ("tuning", key)} & document.options.keys():
                del tuning[key]


def _finish(
    attempt: Attempt, document: Document, reader: SeriesReader, *, tainted: bool, run_code: bool
) -> tuple[Scenario | None, list[Problem]]:
    """Reads the series and runs every check that needs more than one field."""
    mistakes = list(attempt.mistakes())
    scenario = attempt.scenario
    period, beyond = period_of(attempt.data, scenario)
    mistakes += beyond
    series = attempt.series()
    period, problems = reader.read(series, period)
    if scenario is not None and period is not None:
        # The names of sites may come from a file that could not be read.
        unnamed = [
            path[:-1] for path, one in series if isinstance(one.raw, SeriesFile) and one.raw.columns and not one.columns
        ]
        try:
            # A user's code is not run on a scenario that is known to be wrong.
            sound = not (mistakes or problems or tainted)
            scenario = _resolved(scenario, period, document, mistakes, unnamed, run_code=run_code and sound)
        except (ValueError, LookupError, ArithmeticError) as error:
            # Later checks may rely on what earlier ones have already found to be wrong.
            if not (mistakes or problems or tainted):
                if not isinstance(error, InputError):
                    raise
                problems += error.problems
    return scenario, [*map(document.problem, mistakes), *problems]


def _resolved(
    scenario: Scenario,
    period: Period,
    document: Document,
    mistakes: list[Mistake],
    unnamed: list[KeyPath],
    *,
    run_code: bool,
) -> Scenario:
    update: dict[str, Any] = {} if period.start is None else {"start": period.start}
    if scenario.controllers:
        update["controllers"] = tuple(
            own.model_copy(update={"use": locate_code(own.use, ("controllers", index, "use"), document, mistakes)})
            for index, own in enumerate(scenario.controllers)
        )
    if scenario.has_own_method and is_path(scenario.method):
        update["method"] = locate_code(scenario.method, ("method",), document, mistakes)
    scenario = scenario.model_copy(update=update)
    scenario._length = period.length
    for mistake in scenario.data_mistakes():
        if not any(mistake.path[: len(path)] == path for path in unnamed):
            mistakes.append(mistake)
    if unnamed:
        return scenario
    expanded = scenario.expanded()
    expanded._length = period.length
    too_large = list(_unexpanded_or_too_large(expanded, scenario))
    # An installed method is trusted as an installed scheme is.
    if expanded.has_own_method and (run_code or not is_path(expanded.method)) and not (mistakes or too_large):
        mistakes += open_method(expanded)
    mistakes += too_large or list(graph_mistakes(expanded)) or fault_mistakes(expanded)
    return expanded


def _unexpanded_or_too_large(expanded: Scenario, written: Scenario) -> Iterator[Mistake]:
    if left := {id(series) for _, series in series_in(expanded) if series.columns is not None}:
        for path, series in series_in(written):
            if id(series) in left:
                yield Mistake((*path, "columns"), "only a household can stand for several columns", "use column")
    if (sites := len(expanded.site_names())) > limits.SITES:
        yield Mistake((), f"{sites:,} sites are more than the limit of {limits.SITES:,}", "use fewer")
