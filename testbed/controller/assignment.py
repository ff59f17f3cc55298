"""All that a controller's process is told: which class to run, its own slice, and the messages it can read."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ...base.own_code import CodeLoader, class_path, file_of
from ...protocol.controller import Controller, Slice
from ...protocol.messages import Message


def import_path(kind: type) -> str:
    """Returns the path of a class or, if a user's file defines it, of its nearest base that can be imported."""
    return next(path for path in map(class_path, kind.__mro__) if not file_of(path))


@dataclass(frozen=True)
class Assignment:
    """One controller's class, slice and options, with the message types of its contract."""

    role: str
    controller: str
    """`package.module:Class` or `file.py:Class`; for a program, its command."""
    setup: Slice
    kinds: Mapping[str, type[Message]]
    options: Mapping[str, Any]
    own: bool = False
    """The controller is a user's."""
    program: Mapping[str, Any] | None = None
    """The `command`, `files` and `folder` of a controller that is a program."""
    own_method: bool = False
    """The slice's and the messages' classes may be a user's too."""
    loader: CodeLoader | None = field(default=None, compare=False)
    """Has run the files that define the slice's and the messages' classes, for this controller alone."""
    running: ExitStack = field(default_factory=ExitStack, compare=False)
    """Closing it ends the program that this assignment has started in this process, if any."""

    @property
    def name(self) -> str:
        return self.setup.name

    def class_paths(self) -> list[str]:
        """Returns the path of each class that the controller's process loads."""
        types = [type(self.setup), *self.kinds.values()]
        return [*([] if self.program else [self.controller]), *map(class_path, types)]

    def to_plain(self) -> dict[str, Any]:
        """Data that JSON can hold."""
        return {
            "role": self.role,
            "controller": self.controller,
            "slice_type": class_path(type(self.setup)),
            "slice": self.setup.model_dump(mode="json", by_alias=True),
            "messages": [class_path(message) for message in self.kinds.values()],
            "options": dict(self.options),
            "own": self.own,
            "program": self.program and dict(self.program),
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        loader = CodeLoader(plain["slice"]["name"])
        setup = loader.find(plain["slice_type"]).model_validate(plain["slice"])
        kinds = {message.kind: message for message in map(loader.find, plain["messages"])}
        known = plain["role"], plain["controller"], setup, kinds, plain["options"], plain["own"]
        return cls(*known, plain.get("program"), loader=loader)

    def isolated(self) -> Self:
        """Returns the assignment with classes of the controller's own: a user's file is run afresh for each."""
        types = [type(self.setup), *self.kinds.values()]
        if self.loader is None and any(file_of(class_path(kind)) for kind in types):
            return replace(self.from_plain(self.to_plain()), running=self.running)
        return self

    def factory(self) -> Callable[[], Controller]:
        """Imports the controller's code."""
        if self.program is not None:
            return self._start_program
        kind = (self.loader or CodeLoader(self.name)).find(self.controller)
        # Each controller gets options of its own, as it does in a process, and new ones after a crash.
        return lambda: kind(self.setup, **deepcopy(self.options))

    def _start_program(self) -> Controller:
        from .program import ProgramController

        self.running.close()
        controller = ProgramController(self.setup, self.program or {}, self.kinds, self.options)
        self.running.callback(controller.close)
        return controller
