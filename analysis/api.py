"""The Python API: load a scenario, run it, and read the run's folder as pandas frames."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from ..scenarios.base import Scenario
from ..scenarios.errors import InputError, Problem
from ..scenarios.faults import Span
from ..scenarios.reading.document import from_python
from ..scenarios.writing.spreadsheet import read_table
from ..schemes import loading
from ..schemes.base import Method
from ..schemes.fault_check import notices
from ..testbed.runtime import RunError
from ..testbed.store.run_folder import ROUNDS, SCENARIO, TIMESERIES, RunFolder, fresh_folder
from .log import EVENT_KEYS, MESSAGE_KEYS, Selection, read_events, read_messages
from .outcome import side_by_side, with_twins
from .run import complete_run

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = Scenario | Mapping[str, Any] | str | os.PathLike[str]
Patterns: TypeAlias = str | Iterable[str]

_FILTERS = {"--from": "sender", "--to": "receiver", "--kind": "kind", "--fate": "fate"}
_INTO_A_FILE = "put it in a file (in a notebook: %%writefile mine.py) and name it as mine.py:{name}"


def load(
    scenario: Source, *, changes: Mapping[str, Any] | None = None, faults: Patterns = (), seed: int | None = None
) -> Scenario:
    """Reads and checks a bundled name, a file, a dict with a file's keys, or a loaded scenario to be changed.

    `changes` maps key paths to values, as `--set` does, and `faults` adds faults, as `--fault` does.
    Raises `InputError`, which lists every mistake. It runs none of the user's code.
    """
    return _load(scenario, changes, faults, seed, run_code=False)


def _load(
    scenario: Source, changes: Mapping[str, Any] | None, faults: Patterns, seed: int | None, *, run_code: bool
) -> Scenario:
    if isinstance(scenario, Scenario):
        scenario = scenario.model_dump(mode="json", by_alias=True, exclude_unset=True)
    if isinstance(scenario, Mapping):
        code = {key: json.loads(_as_text(key, scenario[key])) for key in ("method", "controllers") if key in scenario}
        scenario = {**scenario, **code}
    sets = [f"{key}={_as_text(key, value)}" for key, value in (changes or {}).items()]
    return loading.load(scenario, sets=sets, faults=_several(faults), seed=seed, run_code=run_code)


def run(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    faults: Patterns = (),
    seed: int | None = None,
    runtime: Literal["processes", "inline"] = "processes",
    baselines: bool = False,
    report: bool = True,
) -> Run:
    """Loads a scenario as `load` does and runs it into the folder `out`, by default the next free `runs/NAME-N`.

    Raises `InputError` before anything starts, or `RunError` if the run fails. A degraded run is a result.
    """
    if runtime not in ("processes", "inline"):
        raise InputError([Problem("runtime", f"{runtime!r} is no runtime", fix="choose from processes, inline")])
    loaded = _load(scenario, changes, faults, seed, run_code=True)
    if runtime == "processes":
        _refuse_classes_of_main(loaded)
    for notice in notices(loaded):
        warnings.warn(notice, stacklevel=2)
    name = Path(scenario).stem if isinstance(scenario, str | os.PathLike) else loaded.scheme
    # Absolute, because a notebook may change its folder while the result is still in use.
    folder = (fresh_folder(Path("runs"), name) if out is None else Path(out)).absolute()
    summary = complete_run(loaded, folder, runtime=runtime, baselines=baselines, report=report, wants_plans=baselines)
    if summary["status"] == "failed":
        raise RunError(
            f"The run failed after {summary['steps']} steps: {summary['error']}\nWhat was journalled is in {folder}"
        )
    return Run(folder)


def open_run(path: str | os.PathLike[str]) -> Run:
    """Opens a run's folder, whether the run has ended, failed or still goes on. None of its code is run."""
    return Run(path)


class Run:
    """A run's folder. Each call reads it afresh."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = RunFolder(Path(path).absolute())

    def __repr__(self) -> str:
        summary = self._folder.summary()
        told = "no summary" if summary is None else f"{summary['status']}. {summary.get('answer') or summary['error']}"
        return f"<Run {self.path}: {told}>"

    @property
    def path(self) -> Path:
        return self._folder.path

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`. Raises `RunError` while the run goes on, or if it was killed."""
        summary = self._folder.summary()
        if summary is None:
            why = "is still running" if self._folder.live else "was cut short"
            raise RunError(f"{self.path} has no summary: it {why}. Its series and messages can be read")
        return summary

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was run."""
        return loading.load(self.path / SCENARIO)

    def table(self) -> pd.DataFrame:
        """The summary's main figures, a row each, with a column for this run and one for each of its twins."""
        import pandas as pd

        runs = with_twins(self.summary)
        return pd.DataFrame.from_dict(side_by_side(runs), orient="index", columns=list(runs), dtype=object)

    def series(self) -> pd.DataFrame:
        """What the plant did: a row for each step and element."""
        import pandas as pd

        table = self._read(TIMESERIES, ("time", "element", "name"))
        # Offsets change with daylight saving, and a column holds one time zone.
        zoned = bool(table["time"].str.contains(r"[+-]\d\d:\d\d$").any())
        return table.assign(time=pd.to_datetime(table["time"], format="ISO8601", utc=zoned))

    def rounds(self) -> pd.DataFrame:
        """How each negotiation went: a row for each round."""
        return self._read(ROUNDS, ("stopped", "reporter"))

    def messages(
        self,
        *,
        sender: Patterns = (),
        receiver: Patterns = (),
        kind: Patterns = (),
        fate: Patterns = (),
        steps: int | range | None = None,
        fields: bool = True,
    ) -> pd.DataFrame:
        """A row for each message and receiver, as in `gridlet log`. Without `fields`, no content is read."""
        import pandas as pd

        wanted = range(steps, steps + 1) if isinstance(steps, int) else steps
        span = Span(min(wanted), max(wanted)) if wanted else None
        selection = Selection(_several(sender), _several(receiver), _several(kind), _several(fate), span)
        try:
            selection.check(self._folder)
        except InputError as error:
            raise InputError(
                replace(found, source=_FILTERS.get(found.source, found.source)) for found in error.problems
            ) from None
        self._warn_if_cut_short()
        columns = [key for key in MESSAGE_KEYS if fields or key != "fields"]
        lines = read_messages(self._folder, selection, fields=fields)
        rows = (tuple(map(line.get, columns)) for line in lines if wanted is None or line["step"] in wanted)
        return pd.DataFrame(rows, columns=columns)

    def events(self) -> pd.DataFrame:
        """Faults, joins, exits, refusals and violations, in their order."""
        import pandas as pd

        self._warn_if_cut_short()
        return pd.DataFrame(read_events(self._folder), columns=list(EVENT_KEYS)).astype({"fault": "Int64"})

    def _warn_if_cut_short(self) -> None:
        if caveat := self._folder.caveat():
            warnings.warn(caveat, stacklevel=3)

    def _read(self, name: str, text_columns: Iterable[str]) -> pd.DataFrame:
        try:
            return read_table(self.path / name, text_columns)
        except (OSError, ValueError) as error:
            problem = Problem(str(self.path / name), f"cannot be read: {error}", fix="restore it, or run again")
            raise InputError([problem]) from None


def _several(given: Patterns) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _as_text(key: str, value: object) -> str:
    def other(item: object) -> str:
        if isinstance(item, type):
            return _import_path(item)
        if isinstance(item, Method):
            return _path_of_method(item)
        if hasattr(item, "isoformat"):
            return str(item.isoformat())
        fix = "give numbers, text, lists and dicts; for a controller, its class rather than an object of it"
        raise InputError([Problem("scenario", f"cannot hold a {type(item).__name__}", field=key, fix=fix)])

    return json.dumps(from_python({key: value}).data[key], default=other, ensure_ascii=False)


def _import_path(kind: type) -> str:
    if getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is not kind:
        message = f"{kind.__qualname__} cannot be found again by its name: it is not at the top level of its module"
        raise InputError([Problem("scenario", message, None, "controllers", _INTO_A_FILE.format(name=kind.__name__))])
    return f"{kind.__module__}:{kind.__qualname__}"


def _path_of_method(method: Method) -> str:
    """A method does not know its own name, so it is looked for beside its controllers."""
    code = method.controllers.values() if isinstance(method.controllers, Mapping) else [method.controllers]
    for module in dict.fromkeys([*(getattr(one, "__module__", "") for one in code), "__main__"]):
        for name, value in getattr(sys.modules.get(module), "__dict__", {}).items():
            if value is method and not name.startswith("_"):
                return f"{module}:{name}"
    message = "the method cannot be found again: it has no name at the top level of its controllers' module"
    raise InputError([Problem("scenario", message, None, "method", "name it as mine.py:Name or package.module:Name")])


def _refuse_classes_of_main(scenario: Scenario) -> None:
    """Another process could only get at such a class by running the user's script again."""
    problems = []
    uses = {f"controllers.{index}.use": own.use for index, own in enumerate(scenario.controllers)}
    for field, use in ({"method": scenario.method} | uses).items():
        module, _, name = use.rpartition(":") if isinstance(use, str) else ("", "", "")
        if module == "__main__":
            message = f"{name} is defined in a notebook cell or in the running script, where no other process finds it"
            fix = f'pass runtime="inline", or {_INTO_A_FILE.format(name=name)}'
            problems.append(Problem("scenario", message, field=field, fix=fix))
    if problems:
        raise InputError(problems)
