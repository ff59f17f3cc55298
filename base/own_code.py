"""Runs a user's Python file, and finds the objects that `file.py:Name` and `package.module:Name` stand for."""

import sys
from functools import reduce
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_PREFIX = "gridlet_own_"


def file_of(path: str) -> Path | None:
    """Returns the file of `file.py:Name`, or None for an import path."""
    source = path.rpartition(":")[0]
    return Path(source) if source.endswith(".py") else None


def class_path(kind: type) -> str:
    """Returns the text by which a `CodeLoader` finds a class again."""
    file = vars(kind).get("__gridlet_file__")
    return f"{file or kind.__module__}:{kind.__qualname__}"


class CodeLoader:
    """Finds objects by path. It runs each file once, so that its `owner` shares no state with any other owner."""

    def __init__(self, owner: str) -> None:
        self._owner = owner
        self._modules: dict[Path, ModuleType] = {}

    def find(self, path: str) -> Any:
        if (file := file_of(path)) is None:
            return resolve_name(path)
        if file not in self._modules:
            self._modules[file] = self._run(file)
        name = path.rpartition(":")[2]
        try:
            return reduce(getattr, name.split("."), self._modules[file])
        except AttributeError:
            raise AttributeError(f"{file.name} defines no {name}") from None

    def _run(self, file: Path) -> ModuleType:
        spec = spec_from_file_location(f"{_PREFIX}{file.stem}_{self._owner.encode().hex()}", file)
        if spec is None or spec.loader is None:
            raise ImportError(f"{file} cannot be imported")
        # Dataclasses and pydantic look their module up while they are being defined.
        module = sys.modules[spec.name] = module_from_spec(spec)
        # Compiled here, so that no __pycache__ appears beside a user's file or in a run folder.
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
        for value in vars(module).values():
            if isinstance(value, type) and value.__module__ == spec.name:
                type.__setattr__(value, "__gridlet_file__", str(file))
        return module
