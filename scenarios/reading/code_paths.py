"""Finds the files of a user's method or controller. It never runs them: checking a scenario must be safe."""

from os.path import isfile
from pathlib import Path

from ...base.own_code import file_of
from ...base.record import KeyPath, Mistake
from .. import limits
from ..programs import Program
from .document import Document
from .encoding import UnreadableError, locate, read_bytes
from .error_text import shown


def locate_code(use: str | Program, at: KeyPath, document: Document, mistakes: list[Mistake]) -> str | Program:
    """Makes the path of the code at `at` absolute, and adds what is wrong with it to `mistakes`.

    Code that the command line names is also looked for in the current folder, so that it can run a bundled scenario.
    """
    from_option = any(at[:size] in document.options for size in range(1, len(at) + 1))
    folders = [document.folder, *[Path()] * from_option]
    if isinstance(use, Program):
        programs = [use.model_copy(update={"folder": str(locate(use.folder, one).resolve())}) for one in folders]
        program = next((one for one in programs if any(map(isfile, one.own_files().values()))), programs[0])
        mistakes += (Mistake((*at, *found.path), found.message, found.fix) for found in program.file_mistakes())
        return program
    where, _, name = use.rpartition(":")
    is_file = file_of(use) is not None
    if not name.isidentifier() or not (is_file or all(part.isidentifier() for part in where.split("."))):
        noun, word = ("method", "Name") if at == ("method",) else ("class", "Class")
        mistakes.append(Mistake(at, f"{shown(use)} names no {noun}", f"write file.py:{word} or package.module:{word}"))
    elif is_file:
        paths = [locate(where, folder) for folder in folders]
        path = next(filter(isfile, paths), paths[-1])
        try:
            read_bytes(path, limits.SCENARIO_BYTES)
        except UnreadableError as error:
            mistakes.append(Mistake(at, error.message, error.fix))
        else:
            return f"{path.resolve()}:{name}"
    return use
