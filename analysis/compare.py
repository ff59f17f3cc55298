"""Finished runs side by side: how their scenarios differ, and what came of each."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zlib import crc32

from ..base.own_code import file_of
from ..base.text import figure
from ..scenarios.errors import InputError, Problem
from ..scenarios.programs import Program
from ..scenarios.series.field import Series
from ..schemes.loading import load
from ..testbed.store.run_folder import BASELINES, SCENARIO, RunFolder
from .log import read_events
from .outcome import TWIN_LABELS, side_by_side, unserved_first


@dataclass(frozen=True)
class Comparison:
    """The settings and figures of several runs. Each row has a value for each run, or None."""

    names: Sequence[str]
    settings: Mapping[str, Sequence[Any]]
    """Only the keys in which the scenarios differ."""
    figures: Mapping[str, Sequence[Any]]
    same_digest: bool
    warning: str | None
    """Says that the runs differ in unserved load, if they do."""


def compare_runs(paths: Sequence[Path]) -> Comparison:
    """A single run stands beside its twins, if it has any."""
    paths = list(dict.fromkeys(paths))
    folders = dict(zip(_names(paths), paths, strict=True))
    summaries = _summaries(folders)
    if len(paths) == 1:
        for twin, summary in next(iter(summaries.values())).get("baselines", {}).items():
            if re.fullmatch(r"[\w-]+", twin):
                name = f"{TWIN_LABELS.get(twin, twin)} twin"
                folders[name], summaries[name] = paths[0] / BASELINES / twin, summary
    columns = [_settings(folders[name], summary) for name, summary in summaries.items()]
    # Scenarios of different schemes have little in common, and all the rest would be listed.
    one_scheme = len({column["scheme"] for column in columns}) == 1
    keys = dict.fromkeys(
        key for column in columns for key in column if one_scheme or all(key in other for other in columns)
    )
    rows = {key: [column.get(key) for column in columns] for key in keys}
    settings = {key: values for key, values in rows.items() if any(value != values[0] for value in values)}
    digests = {summary.get("digest") for summary in summaries.values()}
    same = len(summaries) > 1 and len(digests) == 1 and None not in digests
    return Comparison(list(summaries), settings, side_by_side(summaries), same, unserved_first(summaries))


def _names(paths: Sequence[Path]) -> list[str]:
    short = [Path(os.path.abspath(path)).name for path in paths]  # noqa: PTH100 (a link keeps its own name)
    return short if len(set(short)) == len(short) else [str(path) for path in paths]


def _summaries(folders: Mapping[str, Path]) -> dict[str, dict[str, Any]]:
    summaries = {}
    problems: list[Problem] = []
    for name, path in folders.items():
        try:
            run = RunFolder(path)
            if (summary := run.summary()) is not None:
                summaries[name] = summary
            elif run.live:
                problems.append(Problem(str(path), "is still running", fix="compare it when it has ended"))
            else:
                problems.append(Problem(str(path), "was cut short and has no summary", fix="run it again"))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return summaries


def _settings(folder: Path, summary: Mapping[str, Any]) -> dict[str, Any]:
    known = {key: summary[key] for key in ("scheme", "method", "seed")}
    try:
        scenario = load(folder / SCENARIO)
        injected = [event["detail"] for event in read_events(RunFolder(folder)) if event["event"] == "inject"]
    except InputError:
        return known | {"scenario": "cannot be read"}
    known["faults"] = "; ".join([*map(str, scenario.faults), *(f"{text} (live)" for text in injected)]) or None
    data = scenario.model_dump(mode="json", by_alias=True, exclude={"faults", "description"}, context=_in_brief)
    data["method"] = _code_in_brief(scenario.method)
    for own, loaded in zip(data["controllers"], scenario.controllers, strict=True):
        own["nodes"] = own["nodes"] if isinstance(own["nodes"], str) else ",".join(own["nodes"])
        own["use"] = _code_in_brief(loaded.use)
    return known | dict(_leaves({"controllers": data.pop("controllers"), **data}))


def _code_in_brief(use: str | Program) -> str:
    """The name of a user's code and a checksum of its files, so that two versions of it differ."""
    if isinstance(use, Program):
        return f"{use} #{crc32(b''.join(path.read_bytes() for path in use.own_files().values())):08x}"
    file = file_of(use)
    return use if file is None else f"{file.name}:{use.rpartition(':')[2]} #{crc32(file.read_bytes()):08x}"


def _in_brief(series: Series) -> float | str:
    if isinstance(series.raw, float):
        return series.raw
    return f"mean {figure(float(series.values.mean()))} #{crc32(series.values.tobytes()):08x}"


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """By the key paths that `--set` takes, with an entry's name in place of its number."""
    if isinstance(value, list):
        value = {item.get("name", at) if isinstance(item, dict) else at: item for at, item in enumerate(value)}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, f"{path}.{key}" if path else str(key))
    else:
        yield path, value
