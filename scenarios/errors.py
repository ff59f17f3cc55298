"""Wrong input, as the user is told of it."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """One mistake. `source` is a file, or the option that brought the value."""

    source: str
    message: str
    line: int | None = None
    field: str = ""
    fix: str = ""

    def __str__(self) -> str:
        place = self.source if self.line is None else f"{self.source}:{self.line}"
        text = ": ".join(part for part in (place, self.field, self.message) if part)
        return f"{text}\n    fix: {self.fix}" if self.fix else text


class InputError(ValueError):
    """The input is wrong. `problems` lists every mistake that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))
