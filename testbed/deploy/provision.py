"""Gives each party of a run across machines a folder that holds what it may know, and nothing more."""

import os
import re
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from ...base.own_code import file_of
from ...scenarios.base import Scenario
from ...scenarios.errors import InputError, Problem
from ...scenarios.own_methods import is_path
from ...scenarios.writing.saving import save
from ..controller.casting import assignments
from ..controller.slice_file import own_code, write_slice
from ..store.failures import UNWRITABLE, explain, is_unwritable
from ..wire.keys import read_credentials, read_keyring, write_key
from ..wire.sockets import OPERATOR, make_keys

HUB = "hub"
KEY, OPERATOR_KEY, SLICE, SCENARIO_FOLDER = "key.json", "operator.json", "slice.json", "scenario"
MODULES = "modules"
_RESERVED = (HUB, "prepare", "dashboard", "default", "localhost")
_LONGEST_NAME = 24
"""Swarm allows 64 characters for a stack's name and a secret's together."""


def folder_names(names: Collection[str]) -> dict[str, str]:
    """For each controller, a distinct name for the folder of its key and slice."""
    return _distinct({name: _stem(name) for name in names})


def service_names(names: Collection[str]) -> dict[str, str]:
    """For each controller, a distinct name that suits a service, a host and a network."""
    stems = {name: _stem(name) for name in names}
    # Compose takes a key that starts with `x-` for an extension. A second `x` would be numbered `x-2`.
    crowded = list(stems.values()).count("x") > 1
    odd = [name for name, stem in stems.items() if stem.startswith("x-") or (crowded and stem == "x" != name)]
    return _distinct(stems | {name: _stem(f"site-{stems[name]}") for name in odd})


def _distinct(stems: Mapping[str, str]) -> dict[str, str]:
    """Numbers the stems that are taken. A name that is its own stem keeps it."""
    found = {name: name for name, stem in stems.items() if stem == name and name not in _RESERVED}
    taken = {*_RESERVED, *found}
    for name, stem in stems.items():
        if name not in found:
            service, number = stem, 1
            while service in taken:
                number += 1
                service = f"{stem}-{number}"
            taken.add(service)
            found[name] = service
    return {name: found[name] for name in stems}


def _stem(name: str) -> str:
    words = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")
    return (words if words[:1].isalpha() else f"site-{words}")[:_LONGEST_NAME].rstrip("-")


def provision(
    scenario: Scenario, out: Path, owner: int | None = None, *, without_code: Collection[str] = ()
) -> dict[str, Path]:
    """Returns each controller's folder. With an `owner`, all that is written becomes that user's.

    The controllers in `without_code` are installed where they run, so their slices hold no code.
    """
    cast = assignments(scenario)
    folders = {name: out / folder for name, folder in folder_names(cast).items()}
    parties = {OPERATOR: out / HUB, **folders}
    try:
        for folder in parties.values():
            _make_private(folder)
        keys = {name: folder / (OPERATOR_KEY if name == OPERATOR else KEY) for name, folder in parties.items()}
        # Compose prepares again whenever one container is started again, and a live hub must still know its key.
        if not _keys_fit(out / HUB / KEY, keys):
            keyring, credentials = make_keys(list(keys))
            for name, path in keys.items():
                write_key(path, credentials[name])
            write_key(out / HUB / KEY, keyring)
        for name, folder in folders.items():
            write_slice(folder / SLICE, cast[name], with_code=name not in without_code)
        shutil.rmtree(out / HUB / SCENARIO_FOLDER, ignore_errors=True)
        save(scenario, out / HUB / SCENARIO_FOLDER)
        if is_path(scenario.method) and not file_of(scenario.method):
            copy_package(scenario.method, out / HUB / SCENARIO_FOLDER / MODULES)
    except OSError as error:
        fix = "choose another --out" if owner is None else "if the sites have changed, run gridlet compose again"
        raise write_error(error, out, fix) from None
    if owner is not None:
        for folder in parties.values():
            hand_over(folder, owner)
    return folders


def copy_package(path: str, folder: Path) -> None:
    """Copies the Python files of the package that `package.module:Name` lies in."""
    for relative, source in own_code(path).items():
        (folder / relative).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, folder / relative)


def write_error(error: OSError, out: Path, fix: str) -> InputError:
    """The error for a failure while `out` was being written. `fix` is given only if `out` is to blame."""
    if is_unwritable(error, out):
        place = error.filename2 or error.filename or out
        return InputError([Problem(str(place), f"{UNWRITABLE}: {error.strerror}", fix=fix)])
    return InputError([Problem("", explain(error, out))])


def _make_private(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    ours = {KEY, OPERATOR_KEY, SLICE, "key.part", "operator.part", "slice.part"}
    present = {path.name for path in folder.iterdir()}
    if present - ours - ({SCENARIO_FOLDER} if KEY in present else set()):
        raise InputError([Problem(str(folder), "holds other files than keys and slices", fix="choose another --out")])
    folder.chmod(0o700)


def _keys_fit(keyring: Path, keys: dict[str, Path]) -> bool:
    try:
        return read_keyring(keyring).names == {read_credentials(path).public: name for name, path in keys.items()}
    except InputError:
        return False


def hand_over(folder: Path, owner: int) -> None:
    for path in (folder, *folder.rglob("*")):
        try:
            os.chown(path, owner, owner, follow_symlinks=False)
        except OSError as error:
            message = f"cannot be given to user {owner}: {error.strerror}"
            raise InputError([Problem(str(path), message, fix="run this as root, on a disk that has owners")]) from None
