"""Validates a document so that no mistake hides another.

A wrong value keeps pydantic from building the records around it, and so from checking them. Each one is therefore
replaced, once by a low and once by a high stand-in. What is wrong with both documents is wrong whatever the user meant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ...base.record import KeyPath, Mistake, Record
from ..base import Scenario
from ..series.field import Series, parts, series_in
from ..series.spec import SeriesFile
from .document import Document, copy_of, mappings, value_at
from .error_text import complaint, meant_key, unknown_key
from .field_lookup import fields_of, model_at, stand_ins
from .overrides import HARMLESS_FAULT

_MOST_PASSES = 6


@dataclass
class Context:
    """What validators may use: the scenario's folder, and somewhere to leave mistakes and series."""

    folder: Path
    notes: list[tuple[object, Sequence[Mistake]]] = field(default_factory=list)
    series: list[tuple[object, Series]] = field(default_factory=list)

    def note(self, raw: object, mistakes: Sequence[Mistake]) -> None:
        self.notes.append((raw, mistakes))

    def found(self, raw: object, series: Series) -> None:
        self.series.append((raw, series))


@dataclass
class Attempt:
    """One validation of one version of the document."""

    data: dict[str, Any]
    scenario: Scenario | None
    errors: list[ErrorDetails]
    context: Context

    def series(self) -> list[tuple[KeyPath, Series]]:
        if self.scenario is not None:
            return series_in(self.scenario)
        paths = {id(value): (*path, key) for path, mapping in mappings(self.data) for key, value in mapping.items()}
        return [(paths[id(raw)], series) for raw, series in self.context.series if id(raw) in paths]

    def mistakes(self) -> Iterator[Mistake]:
        """Those between fields."""
        if not self.context.notes:
            return
        # A validator may have handed on a copy of its input; then only the finished records tell the path.
        located = set()
        for path, part in parts(self.scenario or ()):
            for mistake in part.mistakes() if isinstance(part, Record) else ():
                located.add(mistake)
                yield Mistake((*path, *mistake.path), mistake.message, mistake.fix)
        paths = {id(mapping): path for path, mapping in mappings(self.data)}
        for raw, noted in self.context.notes:
            for mistake in noted:
                if mistake not in located:
                    yield Mistake((*paths.get(id(raw), ()), *mistake.path), mistake.message, mistake.fix)


def validate(document: Document, schema: type[Scenario]) -> tuple[list[Mistake], list[Attempt]]:
    """The mistakes in single fields, and the document without them: once, or twice if it needed stand-ins."""
    return _Repair(document, schema).run()


class _Repair:
    """Replaces a document's invalid values with valid ones, so that validation reaches the later mistakes."""

    def __init__(self, document: Document, schema: type[Scenario]) -> None:
        self.document = document
        self.schema = schema
        self.data = document.data
        self.mistakes: dict[KeyPath, Mistake] = {}
        self.high: dict[KeyPath, Any] = {}
        self.replaced: set[KeyPath] = set()

    def run(self) -> tuple[list[Mistake], list[Attempt]]:
        self.refuse_booleans()
        attempt = self.attempt(self.data)
        for _ in range(_MOST_PASSES):
            if not self.mend(attempt.errors):
                break
            attempt = self.attempt(self.data)
        attempts = [attempt]
        if self.high:
            other = copy_of(self.data)
            for path, value in self.high.items():
                if _path_in(other, path[:-1]) == path[:-1]:
                    value_at(other, path[:-1])[path[-1]] = value
            attempts.append(self.attempt(other))
        return list(self.mistakes.values()), attempts

    def attempt(self, data: dict[str, Any]) -> Attempt:
        context = Context(self.document.folder)
        try:
            return Attempt(data, self.schema.model_validate(data, context=context), [], context)
        except ValidationError as error:
            return Attempt(data, None, error.errors(include_url=False), context)

    def refuse_booleans(self) -> None:
        """pydantic would take `true` for the number 1."""
        for path, mapping in mappings(self.data):
            for key, value in mapping.items():
                if isinstance(value, bool) and (model := model_at(self.schema, self.data, path)):
                    known = fields_of(model).get(key)
                    if known and not any(word in str(known.annotation) for word in ("bool", "Any")):
                        mapping[key] = self.document.spellings.get((*path, key), str(value).lower())

    def mend(self, errors: list[ErrorDetails]) -> bool:
        """Takes the errors down and changes the data to get past them. Says whether anything changed."""
        placed = [(self.place(error), error) for error in errors]
        # A name that looks like a number is no mistake, and a misspelt key may be the one that is missing.
        if [path for path, error in placed if self.respell(path, error)]:
            return True
        unknown = dict.fromkeys(path for path, error in placed if error["type"] == "extra_forbidden")
        if [path for path in sorted(unknown, key=len, reverse=True) if self.rename(path)]:
            return True
        inner = {path[:size] for path, _ in placed for size in range(len(path))}
        wrong: dict[KeyPath, ErrorDetails] = {}
        for path, error in placed:
            # A list also counts as too short, and as no other member of a union, when only its entries are wrong.
            if not (path in inner and error["type"] in ("too_short", "literal_error")):
                wrong.setdefault(path, error)
        for path, error in wrong.items():
            if not any(path[:size] in self.replaced for size in range(len(path) + 1)) and not (
                self.high and error["type"] == "value_error" and any(key[: len(path)] == path for key in self.high)
            ):
                self.mistakes.setdefault(path, complaint(error, path, model_at(self.schema, self.data, path[:-1])))
        return bool([path for path in sorted(wrong, key=len, reverse=True) if self.replace(path)])

    def place(self, error: ErrorDetails) -> KeyPath:
        location = error["loc"]
        if error["type"] == "missing":
            return (*_path_in(self.data, location[:-1]), location[-1])
        return _path_in(self.data, location)

    def respell(self, path: KeyPath, error: ErrorDetails) -> bool:
        if not path or error["type"] not in ("string_type", "tuple_type", "model_type", "dict_type"):
            return False
        holder, value = value_at(self.data, path[:-1]), value_at(self.data, path)
        spelling = self.document.spellings.get(path, str(value))
        model = model_at(self.schema, self.data, path[:-1])
        known = fields_of(model).get(str(path[-1])) if model else None
        if value is None and known is not None and not known.is_required():
            # A key with nothing after it, as when all its entries are commented out.
            del holder[path[-1]]
            return True
        if value is None and spelling in ("", "None"):
            return False
        is_text = error["type"] == "string_type" or path[-1] in ("nodes", "from", "to")
        if is_text and path[-1] != "block" and (value is None or isinstance(value, int | float)):
            holder[path[-1]] = spelling
            return True
        return False

    def rename(self, path: KeyPath) -> bool:
        holder, key = value_at(self.data, path[:-1]), str(path[-1]) if path else ""
        model = model_at(self.schema, self.data, path[:-1])
        if not isinstance(holder, dict) or key not in holder or (model and key in fields_of(model)):
            return False
        self.mistakes.setdefault(path, unknown_key(path, model, holder))
        meant = meant_key(key, model, holder)
        value = holder.pop(key)
        if meant:
            holder[meant] = value
            for known in (self.document.lines, self.document.options):
                if path in known:
                    known[*path[:-1], meant] = known[path]  # type: ignore[assignment]
        return True

    def replace(self, path: KeyPath) -> bool:
        if not path or path in self.replaced:
            return False
        model = model_at(self.schema, self.data, path[:-1])
        values: tuple[Any, Any] | None
        if path[0] == "faults" and len(path) > 1:
            path, values = path[:2], (dict(HARMLESS_FAULT), dict(HARMLESS_FAULT))
        elif model is SeriesFile:
            # A file is not read with options that the user did not give.
            path = path[:-2] if path[-2:-1] == ("columns",) else path[:-1]
            if isinstance(value_at(self.data, path), dict) and "columns" in value_at(self.data, path):
                return False
            values = (0, 9973)
        else:
            values = stand_ins(model, path[-1]) if model and isinstance(path[-1], str) else None
        holder = value_at(self.data, path[:-1])
        if values is None or not isinstance(holder, dict | list):
            return False
        low, high = (f"{value}{len(self.replaced)}" if value in ("?", "??") else value for value in values)
        holder[path[-1]], self.high[path] = low, high  # type: ignore[index]
        self.replaced.add(path)
        return True


def _path_in(data: Any, location: Sequence[str | int]) -> KeyPath:
    """pydantic's location, less the names of union members and whatever else the document does not have."""
    path: list[str | int] = []
    for key in location:
        if key in data if isinstance(data, dict) else isinstance(data, list) and key in range(len(data)):
            path.append(key)
            data = data[key]
    return tuple(path)
