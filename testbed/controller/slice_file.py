"""A controller's slice as one file: its assignment and, if the controller is a user's own, its code."""

import hashlib
import json
import sys
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pydantic_core import to_jsonable_python

from ...base.moved import MOVED
from ...base.own_code import file_of
from ...protocol.controller import Slice
from ...scenarios.errors import InputError, Problem
from ..store.run_folder import json_text, write_json
from .assignment import Assignment

_MOST_CODE_BYTES = 8 * 2**20
_PROGRAM_FOLDER = "(program)"


def fingerprint(plain: Mapping[str, Any]) -> str:
    """Equal wherever the same scenario was read: paths, and the last digits of derived figures, may differ."""
    controller = MOVED.get(plain["controller"], plain["controller"])
    essence = [plain["role"], controller.rpartition(":")[2], _changed_fields(plain), plain["options"]]
    rounded = json.loads(json.dumps(essence, default=str), parse_float=lambda text: f"{float(text):.9g}")
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]


def _changed_fields(plain: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the slice without the fields that are at their defaults, which a slice of an earlier release may lack."""
    kind = resolve_name(plain["slice_type"]) if plain["slice_type"].startswith("gridlet.protocol.") else Slice
    defaults = {name: field.default for name, field in kind.model_fields.items() if not field.is_required()}
    defaults = to_jsonable_python(defaults, serialize_unknown=True)
    return {name: value for name, value in plain["slice"].items() if name not in defaults or value != defaults[name]}


def own_code(controller: str) -> dict[str, Path]:
    """The files that must travel with `file.py:Class` or `package.module:Class`, by their relative paths.

    Of a package only the Python files travel, because data beside them may be another site's. Nothing is imported.
    Empty if the package is absent, large or compiled: then it has to be installed where the controller runs.
    """
    source = controller.rpartition(":")[0]
    if source.endswith(".py"):
        return {Path(source).name: Path(source)}
    top = source.partition(".")[0]
    spec = None if top == "gridlet" else find_spec(top)
    if spec is None:
        return {}
    if spec.submodule_search_locations is None:
        found = {Path(spec.origin).name: Path(spec.origin)} if spec.has_location and spec.origin else {}
    else:
        folders = map(Path, spec.submodule_search_locations)
        found = {f"{top}/{path.relative_to(home).as_posix()}": path for home in folders for path in home.rglob("*")}
    code = {name: path for name, path in sorted(found.items()) if path.suffix == ".py" and path.is_file()}
    compiled = any(name.endswith(tuple(EXTENSION_SUFFIXES)) for name in found)
    return {} if compiled or sum(path.stat().st_size for path in code.values()) > _MOST_CODE_BYTES else code


def write_slice(path: Path, assignment: Assignment, *, with_code: bool = True) -> None:
    write_json(path, _content(assignment, with_code), 0o600)


def slice_bytes(assignment: Assignment, *, with_code: bool = True) -> int:
    """The size of the file that `write_slice` would write."""
    return len(json_text(_content(assignment, with_code)).encode())


def _content(assignment: Assignment, with_code: bool) -> dict[str, Any]:
    plain = assignment.to_plain()
    code: dict[str, Path] = {}

    def travelling(path: str) -> str:
        if (file := file_of(path)) is None:
            return path
        name = file.name if code.get(file.name, file) == file else f"(other)/{file.name}"
        code[name] = file
        return f"{name}:{path.rpartition(':')[2]}"

    for path in dict.fromkeys(assignment.class_paths() if assignment.own_method else ()):
        code |= {} if file_of(path) else own_code(path)
    if assignment.own and not (assignment.program or file_of(assignment.controller)):
        code |= own_code(assignment.controller)
    _change_paths(plain, travelling)
    if program := plain["program"]:
        code |= {f"{_PROGRAM_FOLDER}/{name}": Path(program["folder"], name) for name in program["files"]}
        program["folder"] = _PROGRAM_FOLDER
    code = code if with_code else {}
    packed = {name: b64encode(zlib.compress(file.read_bytes())).decode() for name, file in code.items()}
    # As text, because strict JSON has no number for a limit that is infinite.
    return {"name": assignment.name, "assignment": json.dumps(plain, default=str), "code": packed}


def _change_paths(plain: dict[str, Any], change: Callable[[str], str]) -> None:
    if not plain.get("program"):
        plain["controller"] = change(plain["controller"])
    plain["slice_type"], plain["messages"] = change(plain["slice_type"]), [*map(change, plain["messages"])]


def read_slice(path: Path, scratch: Path) -> tuple[str, dict[str, Any]]:
    """The controller's name and plain assignment. Its own code is unpacked in `scratch`, which becomes importable."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        name, plain = str(content["name"]), json.loads(content["assignment"])
        fingerprint(plain)
        code = {scratch / file: zlib.decompress(b64decode(text)) for file, text in content["code"].items()}
        if not all(file.resolve().is_relative_to(scratch.resolve()) for file in code):
            raise ValueError(path)
    except OSError as error:
        raise InputError([Problem(str(path), f"cannot be read: {error.strerror}", fix="give a slice.json")]) from None
    except (ValueError, LookupError, TypeError, AttributeError, ImportError, zlib.error):
        raise InputError([Problem(str(path), "is no slice", fix="use a slice.json from gridlet prepare")]) from None
    for file, text in code.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(text)
    _change_paths(plain, lambda path: str(scratch / path) if file_of(path) else path)
    if program := plain.get("program"):
        (folder := scratch / _PROGRAM_FOLDER).mkdir(exist_ok=True)
        program["folder"] = str(folder)
        for file in folder.rglob("*"):
            file.chmod(0o700)
    # A file that is named by its path must not hide a module of the same name.
    paths = [plain["controller"], plain["slice_type"], *plain["messages"]]
    tops = {path.partition(":")[0].partition(".")[0] for path in paths if not file_of(path)}
    if any(file.relative_to(scratch).parts[0].removesuffix(".py") in tops for file in code):
        sys.path.insert(0, str(scratch))
    return name, plain
