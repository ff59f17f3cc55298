"""The scenarios that come with Gridlet, and a small method for each scheme to start from."""

import re
import shutil
from pathlib import Path

from ..base.record import suggest
from .errors import InputError, Problem
from .reading.document import mappings
from .reading.yaml_reader import parse_yaml, read_yaml

_FOLDER = Path(__file__).parent / "bundled"
_STARTERS = Path(__file__).parent / "starters"


def bundled_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def bundle_path(name: str) -> Path:
    if name not in bundled_names():
        raise InputError([Problem(name, "is no bundled scenario", fix=suggest(name, bundled_names()))])
    return _FOLDER / f"{name}.yaml"


def describe(name: str) -> tuple[str, str]:
    """The scheme and the description. Only those two keys are parsed."""
    text = bundle_path(name).read_text(encoding="utf-8")
    keys = re.findall(r"^(?:scheme|description):.*\n(?: .*\n)*", text + "\n", re.MULTILINE)
    head = parse_yaml("".join(keys), name, _FOLDER).data
    return head["scheme"], head.get("description", "").strip()


def copy_bundle(name: str, folder: Path) -> Path:
    """Copies a scenario with its data and their licence notices, and returns the new `scenario.yaml`."""
    source = bundle_path(name)
    used = {
        _FOLDER / value
        for _, mapping in mappings(read_yaml(source).data)
        for value in mapping.values()
        if isinstance(value, str) and value.startswith("data/")
    }
    notices = {path for path in _FOLDER.glob("data/*") if re.search("licen[cs]e|notice|readme", path.name, re.I)}
    copies = {folder / path.relative_to(_FOLDER): path for path in sorted(used | notices if used else ())}
    copies[folder / "scenario.yaml"] = source
    _copy(copies, folder)
    return folder / "scenario.yaml"


def copy_starter(scheme: str, folder: Path) -> tuple[Path, Path]:
    """Copies the scheme's small method with its scenario, and returns the new `scenario.yaml` and `method.py`."""
    if scheme not in (schemes := sorted(path.stem for path in _STARTERS.glob("*.yaml"))):
        raise InputError([Problem(scheme, "is no built-in scheme", fix=suggest(scheme, schemes))])
    scenario, code = folder / "scenario.yaml", folder / "method.py"
    _copy({scenario: _STARTERS / f"{scheme}.yaml", code: _STARTERS / f"{scheme}.py"}, folder)
    return scenario, code


def _copy(copies: dict[Path, Path], folder: Path) -> None:
    if taken := [target for target in copies if target.exists() or target.is_symlink()]:
        raise InputError(Problem(str(target), "exists already", fix="choose another folder") for target in taken)
    try:
        for target, path in copies.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
    except OSError as error:
        problem = Problem(str(folder), f"cannot be written: {error.strerror}", fix="choose another folder")
        raise InputError([problem]) from None
