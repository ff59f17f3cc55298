"""The log as a table, as JSON lines and as CSV."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TextIO, TypeAlias

import numpy as np

from ..base.text import printable
from ..scenarios.writing.spreadsheet import CsvWriter
from ..testbed.store.run_folder import RunFolder, plain
from .log import MESSAGE_KEYS, event_text

Printer: TypeAlias = Callable[[dict[str, Any]], object]


def clock(time_ms: float) -> str:
    """Virtual time since the run began."""
    minutes, ms = divmod(round(time_ms), 60_000)
    return f"{minutes // 60}:{minutes % 60:02}:{ms / 1000:06.3f}"


def shorten(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return f"[{value.shape[0]}×{value.shape[1]} values]"
    if isinstance(value, np.ndarray | tuple):
        first = " ".join(shorten(item) for item in value[:3])
        return f"[{first}]" if len(value) <= 3 else f"[{first} … {len(value)} values]"
    if isinstance(value, Mapping):
        first = ", ".join(f"{key}: {shorten(item)}" for key, item in list(value.items())[:3])
        return f"{{{first}}}" if len(value) <= 3 else f"{{{first}, … {len(value)} entries}}"
    return f"{value:.4g}" if isinstance(value, float) else f"{value!s:.80}"


def short_fields(fields: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={shorten(value)}" for name, value in fields.items() if value is not None)


def table_printer(stream: TextIO, run: RunFolder) -> Printer:
    with run.journal() as journal:
        name_width = min(journal.execute("SELECT ifnull(max(length(name)), 11) FROM controllers").fetchone()[0], 30)
        kind_width = journal.execute("SELECT ifnull(max(length(kind)), 8) FROM quantities").fetchone()[0]
    where = "{:>13} {:>4} {:>5}  "
    layout = f"{where}{{:<{name_width}}} {{:<{name_width}}} {{:<{max(kind_width, 4)}}} {{:<9}} {{:>8}} {{:>6}}  {{}}"
    stream.write(
        layout.format("time", "step", "round", "from", "to", "kind", "fate", "delay_ms", "bytes", "fields") + "\n"
    )

    def write(line: dict[str, Any]) -> None:
        at = clock(line["time_ms"]), line["step"], line["round"]
        if "event" in line:
            text = f"{where.format(*at)}* {event_text(line)}"
        else:
            delay = "" if line["delay_ms"] is None else f"{round(line['delay_ms'], 1):.8g}"
            rest = "  ".join(filter(None, [line["reason"] and f"<{line['reason']}>", short_fields(line["fields"])]))
            text = layout.format(*at, line["from"], line["to"], line["kind"], line["fate"], delay, line["bytes"], rest)
        stream.write(printable(text).rstrip() + "\n")

    return write


def _as_json(value: Any) -> str:
    try:
        return json.dumps(value, ensure_ascii=False, allow_nan=False, default=plain)
    except (ValueError, TypeError):
        # Only a refused message can hold a number that is not finite, or a key that is no text.
        return json.dumps(plain(value), ensure_ascii=False)


def jsonl_printer(stream: TextIO) -> Printer:
    return lambda line: stream.write(_as_json(line) + "\n")


def csv_printer(stream: TextIO, *, events: bool) -> Printer:
    writer = CsvWriter(stream, [*MESSAGE_KEYS, *(("event", "node", "detail", "fault") if events else ())])
    return lambda line: writer.write(line if "event" in line else line | {"fields": _as_json(line["fields"])})


def first_change(recorded: Any, replayed: Any, path: str = "") -> str:
    """The first value in which two lines of the log differ, in full, since the table would round it away."""
    recorded, replayed = plain(recorded), plain(replayed)
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        for key in recorded | replayed:
            if recorded.get(key) != replayed.get(key):
                return first_change(recorded.get(key), replayed.get(key), f"{path}.{key}" if path else key)
    if isinstance(recorded, list) and isinstance(replayed, list) and len(recorded) == len(replayed):
        for index, (ours, theirs) in enumerate(zip(recorded, replayed, strict=True)):
            if ours != theirs:
                return first_change(ours, theirs, f"{path}[{index}]")
    return f"{path} was {recorded!r:.200} and is {replayed!r:.200}"
