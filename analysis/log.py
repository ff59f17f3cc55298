"""Reads the journal as a stream, a page at a time, so that memory stays flat and a live hub is never held up."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..protocol.codec import MalformedError, split_message
from ..scenarios.errors import InputError, Problem
from ..scenarios.faults import Span, matches
from ..schemes.fault_check import unmatched
from ..testbed.hub.recorder import describe
from ..testbed.store.run_folder import RunFolder

MESSAGE_KEYS = ("time_ms", "step", "round", "from", "to", "kind", "fate", "reason", "delay_ms", "bytes", "fields")
EVENT_KEYS = ("time_ms", "step", "round", "event", "node", "detail", "fault")
FATES = ("delivered", "dropped", "refused")
_PAGE = 500
_MESSAGES = """
SELECT messages.id, time_ms, step, round, sender, receiver, kind, fate, reason, delay_ms, bytes, payload, {body}
FROM messages {join} WHERE messages.id > ? AND messages.id <= ? {where} ORDER BY messages.id LIMIT ?
"""


@dataclass(frozen=True)
class Selection:
    """A filter on the log. Names and kinds are patterns, and an empty field selects everything."""

    senders: Sequence[str] = ()
    receivers: Sequence[str] = ()
    kinds: Sequence[str] = ()
    fates: Sequence[str] = ()
    steps: Span | None = None
    rounds: Span | None = None

    def check(self, run: RunFolder) -> None:
        """A filter that can match nothing is a slip, and an empty log would hide it."""
        with run.journal() as journal:
            names = [name for (name,) in journal.execute("SELECT name FROM controllers")]
            kinds = [kind for (kind,) in journal.execute("SELECT DISTINCT kind FROM quantities")]
            found = list(unmatched(("--from",), self.senders, names, "controller")) if names else []
            if names and not all(any(matches(name, [pattern]) for name in names) for pattern in self.receivers):
                refused = journal.execute("SELECT DISTINCT receiver FROM messages WHERE fate = 'refused'")
                found += unmatched(("--to",), self.receivers, [*names, *(name for (name,) in refused)], "controller")
            if names and not all(any(matches(kind, [pattern]) for kind in kinds) for pattern in self.kinds):
                kinds += [kind for (kind,) in journal.execute("SELECT DISTINCT kind FROM messages")]
                found += unmatched(("--kind",), self.kinds, kinds, "kind of message")
        found += unmatched(("--fate",), self.fates, FATES, "fate")
        if found:
            raise InputError(Problem(str(mistake.path[0]), mistake.message, fix=mistake.fix) for mistake in found)


class _Query:
    """Reads the selected messages from the journal, a page at a time."""

    def __init__(self, journal: sqlite3.Connection, selection: Selection, fields: bool) -> None:
        self._journal = journal
        self._fields = fields
        self._where = ""
        self._limits: list[int] = []
        columns = {"sender": selection.senders, "receiver": selection.receivers, "kind": selection.kinds}
        for column, patterns in (columns | {"fate": selection.fates}).items():
            if patterns:
                test = lru_cache(100_000)(lambda text, patterns=patterns: matches(text, patterns))
                journal.create_function(f"wanted_{column}", 1, test)
                self._where += f" AND wanted_{column}({column})"
        for column, span in (("step", selection.steps), ("round", selection.rounds)):
            if span is not None:
                self._where += f" AND {column} BETWEEN ? AND ?"
                self._limits += [span.first, 2**62 if span.last is None else span.last]

    def page(self, after: int, up_to: int, count: int) -> list[tuple[int, dict[str, Any]]]:
        query = _MESSAGES.format(
            body="body" if self._fields else "NULL",
            join="JOIN payloads ON payloads.id = payload" * self._fields,
            where=self._where,
        )
        page = []
        last_payload, fields = None, None
        for number, *row, payload, body in self._journal.execute(query, [after, up_to, *self._limits, count]):
            if self._fields and payload != last_payload:
                last_payload, fields = payload, fields_of(body)
            page.append((number, dict(zip(MESSAGE_KEYS, (*row, fields), strict=True))))
        return page

    def between(self, after: int, up_to: int) -> Iterator[dict[str, Any]]:
        while page := self.page(after, up_to, _PAGE):
            yield from (line for _, line in page)
            after = page[-1][0] if len(page) == _PAGE else up_to


def fields_of(body: bytes) -> dict[str, Any]:
    """A message's fields without step and round. Arrays are numpy's."""
    try:
        fields = split_message(body)[1]
    except MalformedError:
        return {}
    return {name: value for name, value in fields.items() if name not in ("step", "round")}


def read_log(
    run: RunFolder,
    selection: Selection | None = None,
    *,
    events: bool = False,
    follow: bool = False,
    fields: bool = True,
) -> Iterator[dict[str, Any] | None]:
    """Messages with `MESSAGE_KEYS` and, in their places, events with `EVENT_KEYS`.

    With `follow` it lasts as long as the run does, and gives None each time it has caught up.
    """
    selection = selection or Selection()
    shown = shown_event = 0
    with run.journal() as journal:
        query = _Query(journal, selection, fields)
        while True:
            going = follow and run.going
            # One statement, so that both numbers are of one moment.
            newest, newest_event = journal.execute(
                "SELECT ifnull((SELECT max(id) FROM messages), 0), ifnull((SELECT max(id) FROM events), 0)"
            ).fetchone()
            while events and (page := _events(journal, shown_event, newest_event)):
                for _, after_message, event in page:
                    yield from query.between(shown, after_message)
                    shown = max(shown, after_message)
                    if selection.steps is None or event["step"] in selection.steps:
                        yield event
                shown_event = page[-1][0]
            yield from query.between(shown, newest)
            shown = newest
            if not going:
                return
            yield None
            time.sleep(0.1)


def _events(journal: sqlite3.Connection, after: int, up_to: int) -> list[tuple[int, int, dict[str, Any]]]:
    query = (
        "SELECT id, after_message, time_ms, step, round, kind, node, detail, fault"
        " FROM events WHERE id > ? AND id <= ? ORDER BY id LIMIT ?"
    )
    rows = journal.execute(query, (after, up_to, _PAGE))
    return [(number, place, dict(zip(EVENT_KEYS, row, strict=True))) for number, place, *row in rows]


def read_messages(
    run: RunFolder, selection: Selection | None = None, *, fields: bool = True
) -> Iterator[dict[str, Any]]:
    return filter(None, read_log(run, selection, fields=fields))


def read_events(run: RunFolder) -> Iterator[dict[str, Any]]:
    shown = 0
    with run.journal() as journal:
        while page := _events(journal, shown, 2**62):
            yield from (event for _, _, event in page)
            shown = page[-1][0]


def event_text(event: dict[str, Any]) -> str:
    return describe(event["event"], event["node"], event["detail"], event["fault"])
