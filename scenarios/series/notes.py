"""What the lines above and below a table say about it: titles, legends and pairs of label and value."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest

from .zone_names import is_windows_name, stated_zone, vague_zone_in, zone_in

ZONE_LABEL = (
    r"time[ _]?zone|tz|utc[ _]offset|time (?:reference|standard)|zeitzone|fuseau(?: horaire)?|zona horaria|fuso orario"
    r"|tijdzone"
)
_MOST_TITLE_LINES = 20
_ABOUT_TIME = re.compile(
    r"time|zeit|zone|\bdates?\b|\bhours?\b|heure|\bhoras?\b|tijd|\b(?:utc|gmt)\b(?! (?-i:[A-Z][a-z]))", re.IGNORECASE
)
_ABOUT_THE_FILE = re.compile(r"export|creat|generat|download|updat|print|retriev|erstellt|\bstand\b", re.IGNORECASE)
_STAMP = re.compile(r"\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)? ?\(?[A-Z]{1,4}(?:[-+][\d:]+)?\b(?!/)")


@dataclass(frozen=True, eq=False)
class Notes:
    """The cells of the rows around a table."""

    above: list[list[str]] = field(default_factory=list)
    below: list[list[str]] = field(default_factory=list)

    @cached_property
    def title(self) -> list[str]:
        return [" ".join(filter(None, row)) for row in self.above[-_MOST_TITLE_LINES:]]

    @cached_property
    def _text(self) -> str:
        return "\n".join("\t".join(filter(None, row[:100])) for row in self.above + self.below)

    def said_of(self, label: str) -> Iterator[str]:
        """What follows the pattern `label`, as in `Unit: W` or `time in UTC`, and then what stands under it."""
        beside = rf"""(?:^|[\t,;:|#{{(]) *["']?(?:{label})["']? *(?::\t?|=|\t| in )[ "']*([^\t\n;|"]{{1,200}})"""
        for match in re.finditer(beside, self._text, re.IGNORECASE | re.MULTILINE):
            yield match[1].split(", ")[0].strip()
        for labels, values in zip(self.above, self.above[1:], strict=False):
            for cell, value in zip_longest(labels[:100], values[:100], fillvalue=""):
                if value and re.fullmatch(label, cell.strip(": #"), re.IGNORECASE):
                    yield value

    def cells_with_labels(self) -> Iterator[tuple[str, str]]:
        """Each cell of the title that has others beside or above it, with the text of the nearest of them."""
        for upper, row in zip([[], *self.above], self.above, strict=False):
            for left, cell, top in zip_longest(["", *row[:100]], row[:100], upper[:100], fillvalue=""):
                if cell and (left or top):
                    yield cell, f"{top} {left}"

    def zone(self, column: str) -> str | None:
        """The zone of the times in the column of this name."""
        of_column = filter(None, map(zone_in, self.said_of(re.escape(column)))) if column else iter(())
        if zone := next(of_column, None) or next(filter(None, map(stated_zone, self.said_of(ZONE_LABEL))), None):
            return zone
        zones = {zone_in(line) for line in self._about_time if not is_windows_name(line)} - {None}
        return zones.pop() if len(zones) == 1 else None

    @cached_property
    def vague_zone(self) -> str | None:
        """A zone that is mentioned, but too loosely to be used."""
        return next(filter(None, (vague_zone_in(line) or zone_in(line) for line in self._about_time)), None)

    @cached_property
    def _about_time(self) -> list[str]:
        """The zone in `Exported 2024-07-01 10:00 UTC` is that of the export, and need not be that of the rows."""
        lines = (line[:500] for line in self._text.split("\n"))
        undated = (line for line in lines if not (_ABOUT_THE_FILE.search(line) and re.search(r"\d[-/.]\d", line)))
        return [line for line in (_STAMP.sub("", line) for line in undated) if _ABOUT_TIME.search(line)]
