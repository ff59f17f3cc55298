"""`rounds.csv`: what controllers reported of each round, and what the hub worked out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, TextIO

from msgspec import structs

from ...scenarios.writing.spreadsheet import CsvWriter
from ..wire.frames import RoundAction
from .judge import JudgedRound

ROUND_COLUMNS = ("step", *RoundAction.__struct_fields__, "reporter", "constraint_error_kw", "bytes", "time_ms")


class RoundTable:
    """Holds a step's rows back until its end, when the hub's own figures are known."""

    def __init__(self, file: TextIO) -> None:
        self._writer = CsvWriter(file, ROUND_COLUMNS)
        self._rows: list[dict[str, Any]] = []

    def report(self, reporter: str, row: RoundAction) -> None:
        self._rows.append({**structs.asdict(row), "reporter": reporter})

    def write(self, step: int, judged: Sequence[JudgedRound] = ()) -> None:
        """The hub's figures go into their round's row if it has just one, and otherwise into a row of their own."""
        rows, self._rows = self._rows, []
        if judged:
            counts = Counter(row["round"] for row in rows)
            only = {row["round"]: row for row in rows if counts[row["round"]] == 1}
            for one in judged:
                if one.round in only:
                    only[one.round] |= asdict(one)
                else:
                    rows.append(asdict(one))
            rows.sort(key=lambda row: row["round"])
        for row in rows:
            self._writer.write({"step": step, **row})
