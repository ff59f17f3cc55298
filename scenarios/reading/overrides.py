"""Changes from the command line: `--set KEY.PATH=VALUE`, `--fault` and `--seed`."""

import re
from collections.abc import Iterable
from typing import Any

from ...base.record import KeyPath, Mistake, suggest
from .. import limits
from ..errors import InputError, Problem
from ..faults import parse_fault
from .document import Document
from .yaml_reader import parse_yaml

HARMLESS_FAULT = {"kind": "delay", "ms": 0}
"""Holds the place of a fault that is wrong, so that the others keep their numbers."""


def override(document: Document, sets: Iterable[str], faults: Iterable[str], seed: int | None) -> None:
    """Changes `document` in place and adds what is wrong to its problems."""
    texts = list(sets)
    # `--set faults.1.ms=5` may aim at a `--fault`, and `--set faults=[]` must not wipe one out.
    into_faults = [text for text in texts if text.lstrip().startswith(("faults.", "faults["))]
    for text in texts:
        if text not in into_faults:
            _set(document, text)
    _add_faults(document, list(faults))
    for text in into_faults:
        _set(document, text)
    if seed is not None:
        document.data["seed"] = seed
        document.options["seed",] = f"--seed {seed}"


def _add_faults(document: Document, texts: list[str]) -> None:
    listed = document.data.get("faults")
    if listed is None:
        listed = document.data["faults"] = []
    if not isinstance(listed, list):
        return
    for text in texts:
        document.options["faults", len(listed)] = f"--fault {text!r}"
        listed.append(text)
    for index, fault in enumerate(listed):
        if not isinstance(fault, str):
            continue
        try:
            listed[index] = parse_fault(fault).model_dump(mode="json", by_alias=True, exclude_unset=True)
        except InputError as error:
            listed[index] = dict(HARMLESS_FAULT)
            for found in error.problems:
                path = ("faults", index, found.field) if found.field else ("faults", index)
                document.problems.append(document.problem(Mistake(path, found.message, found.fix)))


def _set(document: Document, text: str) -> None:
    option = f"--set {text!r}"
    key_path, equals, written = text.partition("=")
    keys = re.sub(r"\[(\w+)\]", r".\1", key_path.strip()).split(".")
    try:
        if not equals or not all(keys) or len(keys) > limits.NESTING:
            raise InputError([Problem(option, "is not KEY.PATH=VALUE", fix="write it like tuning.rho=0.5")])
        value = _value(written.strip(), option, document)
        path = _put(document.data, keys, value.data, option)
    except InputError as error:
        document.problems.extend(
            Problem(option, found.message, None, found.field, found.fix) for found in error.problems
        )
        return
    for known in (document.options, document.spellings):
        for stale in [inner for inner in known if inner[: len(path)] == path]:
            del known[stale]
    document.options[path] = option
    document.spellings.update({(*path, *inner): spelling for inner, spelling in value.spellings.items()})


def _value(written: str, option: str, document: Document) -> Document:
    if not re.fullmatch(r"""[\[{"'].*|(?!---|\.\.\.)[-+.]?[\w.~][\w.+-]*|""", written, re.DOTALL):
        return Document(written, option, document.folder)
    value = parse_yaml(written, option, document.folder)
    if value.problems:
        raise InputError(value.problems)
    return value


def _put(data: Any, keys: list[str], value: Any, option: str) -> KeyPath:
    path: KeyPath = ()
    for depth, word in enumerate(keys, 1):
        place = ".".join(map(str, path))
        key: str | int = word
        if isinstance(data, list):
            key = _index(data, word, Problem(option, f"has no entry {word}", field=place))
        elif not isinstance(data, dict):
            fix = f"set {place} as a whole"
            raise InputError([Problem(option, f"is a single value, with no {word} in it", field=place, fix=fix)])
        path = (*path, key)
        if depth == len(keys):
            data[key] = value
        elif isinstance(data, dict) and data.get(key) is None:
            data[key] = [] if keys[depth].isdecimal() else {}
        data = data[key]
    return path


def _index(items: list[Any], word: str, absent: Problem) -> int:
    """An entry by its number or, failing that, its name."""
    if re.fullmatch(r"0|[1-9][0-9]{0,8}", word) and int(word) < len(items):
        return int(word)
    names = {str(item["name"]): at for at, item in enumerate(items) if isinstance(item, dict) and "name" in item}
    if word in names:
        return names[word]
    if not items:
        fix = "the list is empty; set it as a whole, in brackets"
    elif names and not word.isdecimal():
        fix = suggest(word, names)
    else:
        fix = f"entries count from 0 to {len(items) - 1}"
    raise InputError([Problem(absent.source, absent.message, field=absent.field, fix=fix)])
