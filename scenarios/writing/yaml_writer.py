"""Writes plain data as compact YAML. The library's emitter takes seconds for a few thousand households."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

_WIDTH = 120
_BARE = re.compile(r"(?!(?:null|true|false|yes|no|on|off|y|n)$)[a-z_][\w./-]*", re.IGNORECASE | re.ASCII)


def to_yaml(data: dict[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _block(data))


def _block(data: dict[str, Any]) -> Iterator[str]:
    for key, value in data.items():
        name = _text(str(key))
        if isinstance(value, list) and value and all(isinstance(item, dict) and item for item in value):
            yield f"{name}:"
            for item in value:
                flow = _flow(item)
                first, *rest = [flow] if len(flow) < _WIDTH else _block(item)
                yield f"- {first}"
                yield from (f"  {line}" for line in rest)
        elif len(flow := _flow(value)) > _WIDTH and isinstance(value, dict):
            yield f"{name}:"
            yield from (f"  {line}" for line in _block(value))
        else:
            yield f"{name}: {flow}"


def _flow(value: Any) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_text(str(key))}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    return "null" if value is None else repr(value).lower()


@lru_cache(maxsize=1024)
def _text(text: str) -> str:
    if _BARE.fullmatch(text):
        return text
    if text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'
