"""pydantic's errors, in the words of someone who writes scenarios."""

import re
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from ...base.record import KeyPath, Mistake, suggest
from .encoding import ODD_SPACE
from .field_lookup import choices, fields_of

_BOUNDS = {
    "greater_than": ("gt", "more than"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "less than"),
    "less_than_equal": ("le", "at most"),
}
_KINDS = {
    "float": ("a number", "write a number, such as 2.5"),
    "finite": ("a finite number", "write a number, such as 2.5"),
    "int": ("a whole number", "write a whole number, such as 48"),
    "bool": ("true or false", "write true or false"),
    "string": ("text", "write a name, in quotes if it holds special characters"),
    "datetime": ("a date and time", "write it like 2012-07-01 00:00"),
    "tuple": ("a list", "begin each entry with a dash, or put the entries in [brackets]"),
    "list": ("a list", "begin each entry with a dash, or put the entries in [brackets]"),
    "model": ("a set of keys", "write key: value pairs, with a space after each colon"),
    "dict": ("a set of keys", "write key: value pairs, with a space after each colon"),
}


def shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a set of keys" if isinstance(value, dict) else "a list"
    if value is None or isinstance(value, bool):
        return "nothing" if value is None else str(value).lower()
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}…"


def meant_key(key: str, model: type[BaseModel] | None, present: dict[str, Any]) -> str | None:
    """The key that an unknown one is probably a slip for."""
    absent = [name for name in fields_of(model) if name not in present] if model else []
    word = key.strip().lower()
    close = get_close_matches(word, absent, n=1, cutoff=0.7) or [name for name in absent if name.startswith(f"{word}_")]
    return close[0] if close else None


def unknown_key(path: KeyPath, model: type[BaseModel] | None, present: dict[str, Any]) -> Mistake:
    key = str(path[-1])
    if key.isdecimal() and present[key] is None:
        fix = "write decimals with a point: a comma ends the value"
    elif re.search(ODD_SPACE, key):
        fix = "it holds a no-break space: use only ordinary spaces"
    elif ":" in key:
        fix = "put a space after the colon"
    elif meant := meant_key(key, model, present):
        fix = f"did you mean {meant}?"
    else:
        fix = f"remove it or check its indentation; the keys here are {', '.join(fields_of(model))}" if model else ""
    return Mistake(path, "is not a known key", fix or "remove it")


def complaint(error: ErrorDetails, path: KeyPath, model: type[BaseModel] | None) -> Mistake:
    """`model` is the record that holds the last key of `path`."""
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    key = str(path[-1]) if path else ""
    field = fields_of(model).get(key) if model else None
    options = [str(choice) for choice in choices(field)] if field else []
    if kind == "missing":
        return Mistake(path, "is missing", f"add {key}" + (f": one of {', '.join(options)}" if options else ""))
    if kind == "literal_error":
        if key == "columns":
            return Mistake(path, f"must be all or a list of names, not {shown(value)}", "for a single one, use column")
        fix = suggest(str(value), options) if options else f"use {context['expected']}"
        fix = "remove the quotes" if value in options else fix
        if path == ("method",) and not fix.startswith("did you mean"):
            fix += ", or name your own as file.py:Name"
        return Mistake(path, f"{shown(value)} is not one of {context['expected']}", fix)
    if kind.startswith("union_tag"):
        tag = context["discriminator"].strip("'")
        if kind == "union_tag_not_found":
            return Mistake((*path, tag), "is missing", f"add {tag}")
        known = re.findall(r"'(\w+)'", context["expected_tags"])
        return Mistake((*path, tag), f"{shown(context['tag'])} is no known {tag}", suggest(context["tag"], known))
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        is_percent = context[name] == 1 and isinstance(value, int | float) and 1 < value <= 100
        fix = f"write {value / 100:g} for {value:g}%" if is_percent else f"use {words} {context[name]:g}"
        return Mistake(path, f"must be {words} {context[name]:g}, not {shown(value)}", fix)
    if kind.endswith(("too_short", "too_long")):
        least = context.get("min_length")
        things = "characters" if kind.startswith("string") else "entries"
        size = f"at least {least}" if least else f"at most {context.get('max_length')}"
        return Mistake(path, "is empty" if not value else f"must have {size} {things}", f"give it {size}")
    if known_kind := _KINDS.get(kind.partition("_")[0]):
        wanted, fix = known_kind
        if "number" in wanted and isinstance(value, str):
            fix = _number_fix(value) or fix
        return Mistake(path, f"must be {wanted}, not {shown(value)}", fix)
    message, _, fix = error["msg"].removeprefix("Value error, ").replace("Input should", "must").partition("; ")
    return Mistake(path, message, fix)


def _number_fix(text: str) -> str:
    if re.fullmatch(r"-?[\d.]+,[\d,.]+", text):
        return "write decimals with a point, and no separator between thousands"
    if re.fullmatch(r"[\d.]+ ?%", text):
        return "write a share, such as 0.95 for 95%"
    if re.fullmatch(r"-?[\d.]+ ?[^\d\s.]+", text):
        return "leave the unit out: it is in the key's name"
    return ""
