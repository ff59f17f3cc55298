"""`use: {command: [...]}`: a controller that is a program of its own, and the files that belong to it."""

from collections.abc import Iterator
from os.path import isfile, normpath
from pathlib import Path, PurePath
from typing import Annotated

from pydantic import Field

from ..base.record import Mistake, Record


class Program(Record):
    """A program that reads events and writes actions as JSON lines."""

    command: Annotated[tuple[str, ...], Field(min_length=1)]
    files: tuple[str, ...] = ()
    """What it needs besides the files that `command` names."""
    folder: str = "."
    """Where it runs, and where its files are counted from. In a loaded scenario the path is absolute."""

    def __str__(self) -> str:
        return " ".join(self.command)

    def own_files(self) -> dict[str, Path]:
        """Returns the files that travel with a run, by their paths within `folder`."""
        named = [word for word in self.command if self._is_local_file(word)]
        return {PurePath(normpath(word)).as_posix(): Path(self.folder, word) for word in (*named, *self.files)}

    def file_mistakes(self) -> Iterator[Mistake]:
        if not Path(self.folder).is_dir():
            yield Mistake(("folder",), f"there is no folder {self.folder}", "count it from the scenario's folder")
            return
        for key in ("command", "files"):
            for index, word in enumerate(getattr(self, key)):
                if "\0" in word:
                    yield Mistake((key, index), "holds a null character", "remove it")
                elif self._is_local_file(word):
                    if PurePath(normpath(word)).parts[0] == "..":
                        message = f"{word} lies outside the program's folder, so a run could not keep a copy"
                        yield Mistake((key, index), message, "set folder to one that holds all its files")
                elif key == "files" or word.startswith("./"):
                    yield Mistake((key, index), f"there is no file {word} in {self.folder}", "count it from there")

    def _is_local_file(self, word: str) -> bool:
        # Path raises on overlong names, and a word may be a whole script.
        return not PurePath(word).is_absolute() and isfile(Path(self.folder, word))  # noqa: PTH113
