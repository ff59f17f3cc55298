"""Writes a loaded scenario into a folder from which it loads again, bit for bit, with nothing else."""

import re
import shutil
import stat
from pathlib import Path
from typing import Any

import numpy as np

from ...base.own_code import file_of
from ...base.record import Array, KeyPath
from ..base import Scenario
from ..programs import Program
from ..series.field import Series, series_in
from ..series.headers import names_time
from ..series.timestamps import DATE
from .spreadsheet import CsvWriter
from .yaml_writer import to_yaml

_SERIES_FILE = "series.csv"
# Other defaults stay unsaid, because a scheme may refuse a key that it would ignore.
_ALWAYS_STATED = {"version", "scheme", "method", "seed", "network"}


def save(scenario: Scenario, folder: Path) -> None:
    """Writes `scenario.yaml`, its series as `series.csv` with a row a step, and the user's code."""
    folder.mkdir(parents=True, exist_ok=True)
    columns: dict[str, Array] = {}
    by_content: dict[bytes, str] = {}
    references: dict[int, Any] = {}
    for path, series in series_in(scenario):
        if not isinstance(series.raw, float):
            content = series.values.tobytes()
            if content not in by_content:
                by_content[content] = name = _column_name(scenario, path, columns)
                columns[name] = series.values
            unit = "kW" if series.quantity == "power" else "per_kWh"
            references[id(series)] = {"file": _SERIES_FILE, "column": by_content[content], "unit": unit}

    def reference(series: Series) -> Any:
        return references.get(id(series), series.raw)

    stated = scenario.model_dump(mode="json", by_alias=True, exclude_unset=True, context=reference)
    stated |= scenario.model_dump(mode="json", by_alias=True, include=_ALWAYS_STATED)
    data = {key: stated.pop(key) for key in Scenario.model_fields if key in stated} | stated
    if scenario.network.graph is None:
        del data["network"]["graph"]
    _copy_code(scenario, data, folder)
    if columns:
        with (folder / _SERIES_FILE).open("w", encoding="utf-8", newline="") as stream:
            writer = CsvWriter(stream, ["step", *columns])
            for step, row in enumerate(np.column_stack(list(columns.values()))):
                writer.write_cells([step, *row.tolist()])
    (folder / "scenario.yaml").write_text(to_yaml(data), encoding="utf-8")


def _column_name(scenario: Scenario, path: KeyPath, taken: dict[str, Array]) -> str:
    """Such as `home7.load_kw`: the path, with the name of the site in place of its number."""
    words = [str(key) for key in path]
    if len(path) > 2 and isinstance(path[1], int):
        site = getattr(getattr(scenario, words[0])[path[1]], "name", None)
        if isinstance(site, str) and _is_safe_header(site):
            words[:2] = [site]
    name = ".".join(words)
    return f"{name}.{len(taken)}" if name in taken else name


def _is_safe_header(name: str) -> bool:
    """The column of a site called `time` must not be read back as times."""
    return bool(re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII)) and not (names_time(name) or DATE.match(name))


def _copy_code(scenario: Scenario, data: dict[str, Any], folder: Path) -> None:
    """Copies the files of the user's method and controllers, and makes `data` name the copies."""
    copies: dict[Path, str] = {}

    def copied(use: str) -> str:
        if (source := file_of(use)) is None:
            return use
        if source not in copies:
            relative = f"controllers/{source.name}"
            if relative in copies.values():
                relative = f"controllers/{len(copies)}/{source.name}"
            copies[source] = relative
            _copy(source, folder / relative)
        return f"{copies[source]}:{use.rpartition(':')[2]}"

    data["method"] = copied(data["method"])
    for index, (own, written) in enumerate(zip(scenario.controllers, data.get("controllers", ()), strict=True)):
        if isinstance(own.use, Program):
            written["use"]["folder"] = home = f"controllers/program-{index}" if own.use.own_files() else "."
            for relative, source in own.use.own_files().items():
                _copy(source, folder / home / relative)
        else:
            written["use"] = copied(own.use)


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.resolve() != source.resolve():
        shutil.copyfile(source, target)
        if source.stat().st_mode & stat.S_IXUSR:
            target.chmod(target.stat().st_mode | 0o111)
