"""From a file on disk to text: the first stage of reading scenarios and data alike."""

import codecs
import re
import stat
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ...base.record import suggest


class UnreadableError(Exception):
    """A file cannot be understood. `option` is the key of the series that is wrong, if the fault lies there."""

    def __init__(self, message: str, fix: str, line: int | None = None, option: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.fix = fix
        self.line = line
        self.option = option


@dataclass(frozen=True)
class Encoding:
    """A file's text encoding, and whether it was guessed."""

    codec: str
    name: str
    guessed: bool = False


_MARKS = (
    (codecs.BOM_UTF32_LE, Encoding("utf-32", "UTF-32")),
    (codecs.BOM_UTF32_BE, Encoding("utf-32", "UTF-32")),
    (codecs.BOM_UTF8, Encoding("utf-8-sig", "UTF-8 with a mark")),
    (codecs.BOM_UTF16_LE, Encoding("utf-16", "UTF-16")),
    (codecs.BOM_UTF16_BE, Encoding("utf-16", "UTF-16")),
)
_UTF8 = Encoding("utf-8", "UTF-8")
# Text in another code page comes out of Windows-1252 as runs of accents, or as signs inside words.
ODD_SPACE = r"[\xa0\u2000-\u200b\u202f\u3000]"
"""The no-break space and its like, which come with text that is copied from a web page or a word processor."""
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[\x80-\x9f]|[^\W\d][³¹¼½¾¿¡¯¥£±¶ŒŸƒ†‡ˆ‰‹›˜™¤¦¨¬¸][^\W\d]|Ã[\xa0-\xbf]")


def locate(written: str, folder: Path) -> Path:
    """The file that a scenario in `folder` means, also where its path was written on Windows or macOS."""
    forward = written.replace("\\", "/")
    spellings = (written, forward, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD")))
    try:
        paths = [folder / Path(spelling).expanduser() for spelling in spellings]
        return next((path for path in paths if path.exists()), paths[1])
    except (OSError, RuntimeError):
        return folder / forward


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise UnreadableError(f"{path} is a folder", "name a file in it", option="file")
        size = status.st_size
        if size <= limit:
            with path.open("rb") as stream:
                # A pipe or a device has no size to go by.
                raw = stream.read() if stat.S_ISREG(status.st_mode) else stream.read(min(limit, 100_000_000) + 1)
            if stat.S_ISREG(status.st_mode) or len(raw) <= min(limit, 100_000_000):
                return raw
    except (FileNotFoundError, NotADirectoryError):
        raise UnreadableError(f"there is no file {path}", _nearest_file(path), option="file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UnreadableError(f"{path} cannot be read: {reason}", "check its name and rights", option="file") from None
    raise UnreadableError(f"the file is larger than the limit of {limit // 10**6:,} MB", "cut it to what the run needs")


def _nearest_file(path: Path) -> str:
    if re.search(r"(?:^|/)[A-Za-z]:/", str(path)):
        return "this machine has no such drive; write the path from the scenario's folder"
    try:
        names = sorted(entry.name for entry in path.parent.iterdir() if entry.is_file())
    except OSError:
        names = []
    if same := [name for name in names if name.casefold() == path.name.casefold()]:
        return f"did you mean {same[0]}?"
    fix = suggest(path.name, names)
    return fix if fix.startswith("did") else "a path in a scenario counts from the scenario's folder"


def detect_encoding(raw: bytes, stated: str | None = None) -> Encoding:
    """An encoding in which all of `raw` is text. A byte-order mark wins over `stated`."""
    found = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if found is None and stated:
        found = Encoding(stated, stated)
    elif found is None and head.count(0) > len(head) // 4:
        found = Encoding("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "UTF-16")
    if found:
        if (line := _first_bad_line(raw, found.codec)) is not None:
            raise UnreadableError(f"the text is not valid {found.name}", "save the file again as UTF-8", line)
    elif raw.isascii() or _first_bad_line(raw, "utf-8") is None:
        found = _UTF8
    else:
        codec = "cp1252" if _first_bad_line(raw, "cp1252") is None else "latin-1"
        found = Encoding(codec, "Windows-1252", guessed=True)
    if re.search(r"[\x00-\x08]", head.decode(found.codec, "ignore").rstrip("\0")):
        raise UnreadableError("this is not a text file", "save it as plain text in UTF-8")
    return found


def _first_bad_line(raw: bytes, codec: str) -> int | None:
    try:
        raw.decode(codec)
    except UnicodeError as error:
        return raw[: getattr(error, "start", 0)].count(b"\n") + 1
    return None


def first_garbled(text: str) -> int | None:
    """Where text that was taken for Windows-1252 stops looking like a western language."""
    match = _NOT_WESTERN.search(text)
    return match.start() if match else None
