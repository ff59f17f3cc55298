"""YAML 1.2 with line numbers, built from the parser's events so that every limit holds before memory is spent."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from ...base.record import KeyPath, Mistake
from .. import limits
from ..errors import InputError, Problem
from .document import Document, copy_of
from .encoding import ODD_SPACE, UnreadableError, detect_encoding, first_garbled, read_bytes

# 007 is no number here: it stays text, which a field that wants a number still accepts.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,30}")
_FLOAT = re.compile(r"[-+]?(?:(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")
_WORDS: dict[str, object] = {
    spelling: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq", "timestamp")}
_SPACE_IN_SYNTAX = re.compile(rf"^(?: *-|[^#'\"]*?:){ODD_SPACE}")
_QUOTED_WINDOWS_PATH = re.compile(r'(\b(?:file|use|pandapower)"?\s*:\s*")([^"\n]*\\[^"\n]*)"')


def read_yaml(path: Path, source: str | None = None) -> Document:
    source = source or str(path)
    try:
        raw = read_bytes(path, limits.SCENARIO_BYTES)
        encoding = detect_encoding(raw)
        text = raw.decode(encoding.codec)
        if encoding.guessed and (at := first_garbled(text)) is not None:
            raise UnreadableError(
                "the text is neither UTF-8 nor western European", "save the file as UTF-8", text.count("\n", 0, at) + 1
            )
    except UnreadableError as error:
        raise InputError([Problem(source, error.message, error.line, fix=error.fix)]) from None
    return parse_yaml(text, source, path.parent)


def parse_yaml(text: str, source: str, folder: Path) -> Document:
    text = re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")
    text = _QUOTED_WINDOWS_PATH.sub(_keep_backslashes, text)
    # The C parser is twenty times as fast, but refuses some YAML 1.2 and explains less.
    for pure in (False, True):
        document = Document(None, source, folder)
        try:
            _Builder(document, YAML(typ="safe", pure=pure).parse(text)).read()
        except (YAMLError, ValueError, OverflowError, AssertionError) as error:
            if isinstance(error, InputError):
                raise
            failure = error
            text = _without_harmless_tabs(text)
        else:
            return document
    raise InputError([_explain(failure, text, source)])


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""In "data\new.csv" nobody means a line break. JSON's own escapes stay."""
    return match[1] + re.sub(r"(\\\\|\\/|\\u[0-9a-fA-F]{4})|\\", lambda found: found[1] or r"\\", match[2]) + '"'


def _without_harmless_tabs(text: str) -> str:
    """YAML 1.2 allows tabs after a colon, before a comment and at a line's end; the pure parser does not."""
    return re.sub(r"(?m)(?<=[:,])\t+|(?<!\t)\t+(?=#|$)", " ", text)


def _explain(error: Exception, text: str, source: str) -> Problem:
    mark = getattr(error, "problem_mark", None)
    opened = getattr(error, "context_mark", None)
    message = str(getattr(error, "problem", None) or error).partition("\n")[0]
    line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
    written = "".join(text.split("\n")[line - 1 : line])
    context = str(getattr(error, "context", ""))
    if re.match(r"[ -]*\t", written):
        message, fix = "the line is indented with a tab", "indent with spaces"
    elif re.match(f" *{ODD_SPACE}", written):
        message, fix = "the line is indented with a no-break space", "indent with ordinary spaces"
    elif odd := _line_with_odd_space(text, line):
        line, message, fix = odd, "a no-break space follows the colon or dash", "type an ordinary space in its place"
    elif "escape" in message:
        fix = "put text with backslashes in single quotes"
    elif "alias" in context:
        fix = "put a pattern that begins with * in quotes"
    elif opened and ("flow" in context or "quoted" in context):
        fix = f"close the bracket or quote of line {opened.line + 1}, and quote text that holds any of , [ ] {{ }}"
    else:
        fix = "check the indentation, put a space after each colon, and quote text that holds a colon"
    return Problem(source, f"not valid YAML: {message}", line, fix=fix)


def _line_with_odd_space(text: str, line: int) -> int | None:
    """The parser stumbles in that line, or in the next that is no comment."""
    lines = list(enumerate(text.split("\n")[:line], 1))
    suspects = [(number, written) for number, written in lines if written.strip()[:1] not in ("", "#")][-2:]
    return next((number for number, written in suspects if _SPACE_IN_SYNTAX.match(written)), None)


class _Builder:
    """Builds plain data from the YAML parser's events, within the limits on size."""

    def __init__(self, document: Document, stream: Iterator[Any]) -> None:
        self.document = document
        self.stream = stream
        self.count = 0
        self.anchors: dict[str, tuple[Any, int, int, str | None]] = {}
        """Each anchor's value, size, height and spelling."""
        self.deepest = 0

    def read(self) -> None:
        seen = False
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                first = next(self.stream)
                if not seen:
                    self.document.data = self.node(first, ())
                    seen = self.document.data is not None
                elif getattr(first, "value", None) != "":
                    raise self.refusal(event, "a second document begins here", "keep one scenario in a file")

    def refusal(self, event: Any, message: str, fix: str) -> InputError:
        return InputError([Problem(self.document.source, message, event.start_mark.line + 1, fix=fix)])

    def spend(self, event: Any, count: int, depth: int) -> None:
        self.count += count
        self.deepest = max(self.deepest, depth)
        if self.count > limits.SCENARIO_VALUES:
            message = f"the scenario passes the limit of {limits.SCENARIO_VALUES:,} values, aliases written out"
            raise self.refusal(event, message, "move long lists into a CSV file")
        if depth > limits.NESTING:
            message = f"the nesting passes the limit of {limits.NESTING} levels"
            raise self.refusal(event, message, "look for brackets that are never closed")

    def node(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, events.AliasEvent):
            return self.alias(event, path)
        if event.tag is not None and str(event.tag) not in _TAGS:
            raise self.refusal(event, f"the tag {event.tag} means nothing here", "remove it, or quote the text")
        count, deepest, self.deepest = self.count, self.deepest, 0
        self.spend(event, 1, len(path))
        value: Any
        if isinstance(event, events.ScalarEvent):
            value = self.scalar(event, path)
        elif isinstance(event, events.SequenceStartEvent):
            value = self.sequence(path)
        else:
            value = self.mapping(path)
        if event.anchor:
            spelling = self.document.spellings.get(path)
            self.anchors[event.anchor] = (value, self.count - count, self.deepest - len(path), spelling)
        self.deepest = max(self.deepest, deepest)
        return value

    def alias(self, event: Any, path: KeyPath) -> Any:
        if event.anchor not in self.anchors:
            message = f"*{event.anchor} refers to no anchor that is complete by this line"
            raise self.refusal(event, message, f"define &{event.anchor} above, or put the text in quotes")
        value, count, height, spelling = self.anchors[event.anchor]
        self.spend(event, count, len(path) + height)
        if spelling:
            self.document.spellings[path] = spelling
        return copy_of(value)

    def scalar(self, event: Any, path: KeyPath) -> object:
        text: str = event.value
        if event.style or str(event.tag).endswith(":str"):
            # JSON writes characters beyond the first plane as two escapes.
            return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        if _INTEGER.fullmatch(text):
            return int(text)
        value = float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text, text)
        if value is not text and text != repr(value):
            self.document.spellings[path] = text
        return value

    def sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        gaps = ""
        line, end = self.document.lines.get(path), None
        while not isinstance(event := next(self.stream), events.SequenceEndEvent):
            start = event.start_mark
            if start.line + 1 != line:
                self.document.lines[(*path, len(items))] = start.line + 1
            items.append(self.node(event, (*path, len(items))))
            if end is not None and end.line == start.line and len(gaps) < 200:
                gaps += "," if start.column == end.column + 1 else " "
            end = event.end_mark
        is_series = bool(path) and re.search(r"_kw$|price", str(path[-1]))
        if is_series and "," in gaps and " " in gaps and ",," not in gaps and float not in map(type, items):
            fix = "write 1.5 for 1,5; if these are whole numbers, put a space after every comma"
            self.document.problems.append(self.document.problem(Mistake(path, "looks like decimal commas", fix)))
        return items

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines = self.document.lines
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.refusal(event, "a key must be a plain word", "look for doubled braces or a stray colon")
            self.spend(event, 1, 0)
            key = event.value.encode("utf-8", "replace").decode()
            inner = (*path, key)
            first_line, lines[inner] = lines.get(inner), event.start_mark.line + 1
            value = self.node(next(self.stream), inner)
            if key == "<<":
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        raise self.refusal(event, "<< merges mappings only", "point it at an anchor with keys")
                    merged = part | merged
                continue
            if key in own:
                twice = Mistake(inner, f"is given twice, first in line {first_line}", "keep one")
                self.document.problems.append(self.document.problem(twice))
            own[key] = value
        return merged | own
