"""Gives each party of a run across machines a folder that holds what it may know, and nothing more."""

import os
import re
import shutil
from collections.abc import Collection
from pathlib import Path

from ...scenarios.base import Scenario
from ...scenarios.errors import InputError, Problem
from ...scenarios.writing.saving import save
from ..controller.casting import assignments
from ..controller.slice_file import write_slice
from ..wire.keys import read_credentials, read_keyring, write_key
from ..wire.sockets import OPERATOR, make_keys

HUB = "hub"
KEY, OPERATOR_KEY, SLICE, SCENARIO_FOLDER = "key.json", "operator.json", "slice.json", "scenario"
_RESERVED = (HUB, "prepare", "dashboard", "default", "localhost")
_LONGEST_NAME = 24
"""Swarm allows 64 characters for a stack's name and a secret's together."""


def service_names(names: Collection[str]) -> dict[str, str]:
    """For each controller, a distinct name that suits a service, a host, a volume and a folder on any system."""
    stems = {name: _stem(name) for name in names}
    found = {name: name for name in names if stems[name] == name and name not in _RESERVED}
    taken = {*_RESERVED, *found}
    for name, stem in stems.items():
        if name not in found:
            service, number = stem, 1
            while service in taken:
                number += 1
                service = f"{stem}-{number}"
            taken.add(service)
            found[name] = service
    return {name: found[name] for name in names}


def _stem(name: str) -> str:
    words = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")
    return (words if words[:1].isalpha() else f"site-{words}")[:_LONGEST_NAME].rstrip("-")


def provision(scenario: Scenario, out: Path, owner: int | None = None) -> dict[str, Path]:
    """Returns each controller's folder. With an `owner`, all that is written becomes that user's."""
    cast = assignments(scenario)
    folders = {name: out / service for name, service in service_names(cast).items()}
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
            write_slice(folder / SLICE, cast[name])
        shutil.rmtree(out / HUB / SCENARIO_FOLDER, ignore_errors=True)
        save(scenario, out / HUB / SCENARIO_FOLDER)
        if owner is not None:
            for folder in parties.values():
                hand_over(folder, owner)
    except OSError as error:
        fix = "choose another --out" if owner is None else "if the sites have changed, run gridlet compose again"
        raise InputError(
            [Problem(str(error.filename or out), f"cannot be written: {error.strerror}", fix=fix)]
        ) from None
    return folders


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
        os.chown(path, owner, owner, follow_symlinks=False)
