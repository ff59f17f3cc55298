"""A scenario as plain data that remembers where each part was written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from ...base.record import KeyPath, Mistake
from .. import limits
from ..errors import InputError, Problem
from ..series.indexed import as_plain


@dataclass
class Document:
    """A scenario's plain data, the line of each key, and the problems found so far."""

    data: Any
    source: str
    folder: Path
    lines: dict[KeyPath, int] = field(default_factory=dict)
    spellings: dict[KeyPath, str] = field(default_factory=dict)
    """How numbers, booleans and nulls were typed, for those that turn out to be names."""
    options: dict[KeyPath, str] = field(default_factory=dict)
    """The parts that came from the command line, each with its option."""
    problems: list[Problem] = field(default_factory=list)
    """What is wrong with the text but did not stop its reading."""

    def problem(self, mistake: Mistake) -> Problem:
        path = mistake.path
        prefixes = [path[:size] for size in range(len(path), -1, -1)]
        name = ".".join(map(str, path))
        for prefix in prefixes:
            if option := self.options.get(prefix):
                if option.startswith("--fault"):
                    name = ".".join(map(str, path[2:]))
                return Problem(option, mistake.message, field=name, fix=mistake.fix)
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        return Problem(self.source, mistake.message, line, name, mistake.fix)


def value_at(data: Any, path: KeyPath) -> Any:
    for key in path:
        data = data[key]
    return data


def mappings(data: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    if isinstance(data, dict):
        yield path, data
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            if isinstance(value, dict | list):
                yield from mappings(value, (*path, key))


def copy_of(data: Any) -> Any:
    """Unlike `deepcopy`, it shares nothing between the places that an alias joined."""
    if isinstance(data, dict):
        return {key: copy_of(value) for key, value in data.items()}
    return [copy_of(value) for value in data] if isinstance(data, list) else data


def from_python(source: Mapping[str, Any]) -> Document:
    return Document(_plain(source, 0), "scenario", Path())


def _plain(value: Any, depth: int, timed: bool = True) -> Any:
    """With `timed`, a Series keeps its time index. In a controller's `options` it is only a list."""
    if depth > limits.NESTING:
        message = f"it is nested deeper than the limit of {limits.NESTING} levels"
        raise InputError([Problem("scenario", message, fix="look for a list or dict that holds itself")])
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True, exclude_unset=True)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1, timed and "options" not in str(key)) for key, item in value.items()}
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[s]"))
    if hasattr(value, "tolist"):
        if timed and (indexed := as_plain(value)):
            return indexed
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else _plain(item, depth + 1, timed) for item in value]
    return str(value) if isinstance(value, Path) else value
