"""All that a controller's process is told: which class to run, its own slice, and the messages it can read."""

import sys
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

from ...protocol.controller import Controller, Slice
from ...protocol.messages import Message


def import_path(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


@dataclass(frozen=True)
class Assignment:
    """One controller's class, slice and options, with the message types of its contract."""

    role: str
    controller: str
    """`package.module:Class` or `file.py:Class`."""
    setup: Slice
    kinds: Mapping[str, type[Message]]
    options: Mapping[str, Any]
    own: bool = False
    """The controller is a user's."""

    @property
    def name(self) -> str:
        return self.setup.name

    def to_plain(self) -> dict[str, Any]:
        """Data that JSON can hold."""
        return {
            "role": self.role,
            "controller": self.controller,
            "slice_type": import_path(type(self.setup)),
            "slice": self.setup.model_dump(mode="json", by_alias=True),
            "messages": [import_path(message) for message in self.kinds.values()],
            "options": dict(self.options),
            "own": self.own,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        setup = resolve_name(plain["slice_type"]).model_validate(plain["slice"])
        kinds = {message.kind: message for message in map(resolve_name, plain["messages"])}
        return cls(plain["role"], plain["controller"], setup, kinds, plain["options"], plain["own"])

    def factory(self) -> Callable[[], Controller]:
        """Imports the controller's code. A user's file is run afresh for each controller, as in a process."""
        source, _, name = self.controller.rpartition(":")
        kind = getattr(_run_file(Path(source), self.name), name) if source.endswith(".py") else None
        kind = kind or resolve_name(self.controller)
        # Each controller gets options of its own, as it does in a process, and new ones after a crash.
        return lambda: kind(self.setup, **deepcopy(self.options))


def _run_file(path: Path, controller: str) -> object:
    spec = spec_from_file_location(f"gridlet_own_{path.stem}_{controller.encode().hex()}", path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} cannot be imported")
    # Dataclasses and pydantic look their module up while they are being defined.
    module = sys.modules[spec.name] = module_from_spec(spec)
    # Compiled here, so that no __pycache__ appears beside a user's file or in a run folder.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
