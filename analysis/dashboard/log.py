"""The dashboard's message log. Filters become plain SQL, which runs without Python's lock and so lets the hub work."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any

from ...base.text import printable
from ...scenarios.errors import InputError, Problem
from ...scenarios.faults import matches, read_span
from ...schemes.fault_check import unmatched
from ...testbed.store.run_folder import RunFolder
from ..log import FATES, fields_of
from ..log_formats import clock, short_fields

PAGE = 60
_NEWEST = """
SELECT id, time_ms, step, round, sender, receiver, kind, fate, reason, delay_ms,
    (SELECT body FROM payloads WHERE payloads.id = payload)
FROM messages WHERE id > ? AND id <= ? {where} ORDER BY id DESC LIMIT ?
"""


def log_page(run: RunFolder | None, query: Mapping[str, str]) -> dict[str, Any]:
    """The newest messages that match, with ids above `after` and below `before`. `newest` is the next `after`."""
    if run is None:
        return {"rows": [], "newest": 0, "page": PAGE, "hint": ""}
    after, before = _number(query, "after", 0), _number(query, "before", 2**62)
    with run.journal() as journal:
        where, values, hint = _conditions(journal, query)
        newest = journal.execute("SELECT ifnull(max(id), 0) FROM messages").fetchone()[0]
        found = journal.execute(_NEWEST.format(where=where), [after, min(newest, before - 1), *values, PAGE])
        return {"rows": [_row(*row) for row in found], "newest": newest, "page": PAGE, "hint": hint}


def _number(query: Mapping[str, str], key: str, default: int) -> int:
    text = query.get(key, "")
    if text and not (text.isascii() and text.isdigit() and len(text) < 18):
        raise InputError([Problem(key, "must be a message's number")])
    return int(text or default)


def _conditions(journal: sqlite3.Connection, query: Mapping[str, str]) -> tuple[str, list[object], str]:
    """SQL, its values, and a hint if a filter names nothing that the run knows."""
    names = [name for (name,) in journal.execute("SELECT name FROM controllers")]
    kinds = [kind for (kind,) in journal.execute("SELECT DISTINCT kind FROM quantities")]
    where, hint = "", ""
    values: list[object] = []
    for key, column, known, noun in (
        ("from", "sender", names, "controller"),
        ("to", "receiver", names, "controller"),
        ("kind", "kind", kinds, "kind of message"),
        ("fate", "fate", list(FATES), "fate"),
    ):
        text = query.get(key, "")
        if patterns := [text] if text in known else [part.strip() for part in text.split(",") if part.strip()]:
            # A refused message may name a receiver or a kind that does not exist, so the patterns count as names too.
            where += f" AND {column} IN (SELECT value FROM json_each(?))"
            values.append(json.dumps(patterns + [name for name in known if matches(name, patterns)]))
            for mistake in unmatched((), patterns, known, noun):
                hint = f"{mistake.message}: {mistake.fix}"
    for key, column in (("steps", "step"), ("rounds", "round")):
        if text := query.get(key, "").strip():
            try:
                span = read_span(text)
            except ValueError as error:
                raise InputError([Problem(key, str(error))]) from None
            where += f" AND {column} BETWEEN ? AND ?"
            values += [span.first, 2**62 if span.last is None else span.last]
    return where, values, hint


def _row(number: int, time_ms: float, *rest: Any) -> dict[str, Any]:
    *plain, fate, reason, delay_ms, body = rest
    delay = "" if delay_ms is None else f"{round(delay_ms, 1):.8g}"
    cells = [clock(time_ms), *plain, fate, delay, reason or "", short_fields(fields_of(body))[:2000]]
    return {"id": number, "fate": fate, "cells": [printable(str(cell)) for cell in cells]}
