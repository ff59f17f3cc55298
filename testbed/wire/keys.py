"""Keys as files: one for the hub, one for the operator and one for each controller."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from ...scenarios.errors import InputError, Problem
from ..store.run_folder import write_json
from .sockets import Credentials, Keyring

K = TypeVar("K", Credentials, Keyring)
_Z85_KEY = re.compile(r"[0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40}")


def write_key(path: Path, key: Credentials | Keyring) -> None:
    write_json(path, asdict(key), mode=0o600)


def read_credentials(path: Path) -> Credentials:
    return _read(path, Credentials, "a controller's or the operator's key")


def read_keyring(path: Path) -> Keyring:
    return _read(path, Keyring, "the hub's key")


def _read(path: Path, kind: type[K], what: str) -> K:
    try:
        values: Any = json.loads(path.read_text(encoding="utf-8"))
        key = kind(**values)
        texts = [values["secret"], *values["names"].keys()] if "names" in values else list(values.values())
        if not all(_Z85_KEY.fullmatch(text) for text in texts):
            raise ValueError(what)
    except OSError as error:
        raise InputError([Problem(str(path), f"cannot be read: {error.strerror}", fix=f"give {what}")]) from None
    except (ValueError, TypeError, AttributeError):
        raise InputError([Problem(str(path), f"is not {what}", fix="use a file that Gridlet wrote")]) from None
    return key
