"""Writes the protocol reference from the contracts: `python scripts/protocol_page.py docs/protocol.md`."""

import inspect
import re
import sys
from pathlib import Path

from gridlet.protocol.contract import Contract, array_shapes
from gridlet.protocol.messages import Message
from gridlet.schemes.registry import BUILT_IN, find_scheme

INTRODUCTION = """\
# Protocol

<!-- Written by `make docs` from the contracts in protocol/. Change those, not this page. -->

Each method declares once which messages may go from which role to which. The codec, the hub's check, `gridlet audit`
and this page all come from that declaration. The hub refuses any other kind, route, field or shape, any number that is
not finite, any message for a step that has not begun, and any between sites that `network.graph` does not link; it
journals the refusal and delivers nothing.

A contract limits which quantities cross, not what can be inferred from them. A household that sends only its planned
demand, round after round, still reveals much about its load and its battery.

Every message also carries `step` (from 0) and `round` (from 1). Its sender is the name of the connection that it came
on. On the wire it is msgpack, `[kind, {field: value}]`, with arrays as raw little-endian float64: extension type 1 is a
vector, and type 2 a matrix, row by row after its two sizes as uint32. `horizon` is the number of steps planned in the
message's step.
"""


def type_of(message: type[Message], name: str) -> str:
    annotation = message.model_fields[name].annotation
    if shapes := array_shapes(message).get(name):
        return f"array of {' × '.join(shapes[0])}" + (", or none" if "None" in str(annotation) else "")
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    return "`" + re.sub(r"[\w.]+\.(?=\w)", "", text).replace("|", "\\|") + "`"


def routes(contracts: dict[str, Contract]) -> list[str]:
    users: dict[tuple[str, str, str], list[str]] = {}
    for setting, contract in contracts.items():
        for route in contract.routes:
            kind = f"`{route.message.kind}`" + (" (a channel of its own)" if route.only_if_named else "")
            users.setdefault((kind, route.sender, route.receiver), []).append(f"`{setting}`")
    rows = [f"| {' | '.join(route)} | {', '.join(settings)} |" for route, settings in users.items()]
    lines = ["| Message | From | To | Under |", "|---|---|---|---|", *rows]
    if silent := [f"`{setting}`" for setting, contract in contracts.items() if not contract.routes]:
        lines += ["", f"No message is permitted under {', '.join(silent)}."]
    return lines


def message_section(message: type[Message], settings: list[str] | None) -> list[str]:
    title = f"### `{message.kind}`" + (f" under {', '.join(settings)}" if settings else "")
    lines = ["", title, "", inspect.cleandoc(message.__doc__ or "")]
    fields = [name for name in message.model_fields if name not in Message.model_fields]
    if fields:
        lines += ["", "| Field | Type | Meaning |", "|---|---|---|"]
    for name in fields:
        meaning = (message.model_fields[name].description or "").replace("|", "\\|")
        lines.append(f"| `{name}` | {type_of(message, name)} | {meaning} |")
    return lines


def page() -> str:
    lines = [INTRODUCTION.rstrip()]
    for name in BUILT_IN:
        contracts = find_scheme(name).contracts()
        lines += ["", f"## {name}", "", *routes(contracts)]
        messages: dict[type[Message], list[str]] = {}
        for setting, contract in contracts.items():
            for message in contract.kinds.values():
                messages.setdefault(message, []).append(f"`{setting}`")
        kinds = [message.kind for message in messages]
        for message, settings in messages.items():
            lines += message_section(message, settings if kinds.count(message.kind) > 1 else None)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page(), encoding="utf-8")
