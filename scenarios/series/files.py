"""Opens each data file once, however many series come from it."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from ...base.record import suggest
from ..reading.encoding import UnreadableError, locate
from .cells import Grid, Kind, read_grids
from .channels import Sheet
from .date_parts import with_whole_dates
from .keys import KeyHints, column_holding
from .layouts import understand
from .nem12 import is_nem12, read_nem12
from .spec import DateOrder, SeriesFile
from .tables import Table, find_tables

T = TypeVar("T")


class Files:
    """A cache of the data files that a scenario has opened."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gave, or raised, the first time."""
        if key not in self._known:
            try:
                self._known[key] = make()
            except UnreadableError as error:
                self._known[key] = error
            except MemoryError:
                fix = "cut it to what the run needs"
                self._known[key] = UnreadableError("the file is too large for this machine's memory limit", fix)
        if isinstance(known := self._known[key], UnreadableError):
            raise known.with_traceback(None)
        result: T = known
        return result

    def path(self, written: str) -> Path:
        return self.once(("path", written), lambda: locate(written, self.folder))

    def sheet(self, spec: SeriesFile) -> Sheet:
        path = self.path(spec.file)
        # A stated decimal mark matters to the cells only where a comma may be either that or the separator.
        grids = self.once(("grids", path, spec.encoding), lambda: read_grids(path, spec.encoding))
        if (
            spec.decimal
            and grids
            and grids[0].delimiter
            and grids[0].cells.shape[1] <= 2
            and Kind.DATE not in grids[0].kinds
        ):
            grids = self.once(
                ("grids", path, spec.encoding, spec.decimal), lambda: read_grids(path, spec.encoding, spec.decimal)
            )
        tables = self.once(("tables", *grids, spec.date_order), lambda: _tables(grids, spec.date_order))
        table = _choose(tables, spec.block)
        if isinstance(table, Grid):
            return self.once(table, lambda: read_nem12(table))
        by_column = bool(spec.column or spec.columns or spec.sum)

        def understood(hints: KeyHints) -> Sheet:
            return self.once(
                (table, by_column, hints),
                lambda: understand(table, spec.date_order, by_column=by_column, key_hints=hints),
            )

        # Repeated times are the user's to settle if the scenario says how, or names a column of the plain table.
        listed = spec.columns or spec.sum
        names = listed if isinstance(listed, tuple) else (spec.column,) if spec.column else ()
        if not names:
            return understood(KeyHints(short=not spec.duplicates))
        if all(map(understood(KeyHints()).has, names)):
            return understood(KeyHints())
        sheet = understood(KeyHints(short=True))
        lacking = next((name for name in names if not sheet.has(name)), None)
        column = None if lacking is None else column_holding(table, lacking)
        return sheet if column is None else understood(KeyHints(column=column))


def _tables(grids: list[Grid], order: DateOrder | None) -> list[Table | Grid]:
    """A NEM12 file has records rather than a table, and stays a grid."""
    tables: list[Table | Grid] = []
    failure = UnreadableError("the file holds no rows of numbers", "separate columns by commas, semicolons or tabs")
    for grid in grids:
        try:
            tables += [grid] if is_nem12(grid) else find_tables(with_whole_dates(grid, order))
        except UnreadableError as error:
            # Workbooks often have a sheet of notes.
            failure = error
    if not tables:
        raise failure
    return tables


def _choose(tables: list[Table | Grid], block: int | str | None) -> Table | Grid:
    grids = [table if isinstance(table, Grid) else table.grid for table in tables]
    if isinstance(block, int) and block <= len(tables):
        return tables[block - 1]
    named = [table for table, grid in zip(tables, grids, strict=True) if grid.sheet.lower() == str(block).lower()]
    if block is not None and len(named) == 1:
        return named[0]
    if block is None and len(tables) == 1:
        return tables[0]
    if isinstance(block, str) and not named and grids[0].sheet:
        fix = suggest(block, (grid.sheet for grid in grids))
        raise UnreadableError(f"no sheet called {block!r} holds data", fix, option="block")
    places = [
        f"{number} ({f'sheet {grid.sheet}, ' if grid.sheet else ''}from line {table.lines[0]})"
        for number, (table, grid) in enumerate(zip(tables[:12], grids, strict=False), 1)
    ]
    message = f"the file holds {len(tables)} table{'s' * (len(tables) > 1)}"
    raise UnreadableError(
        message, f"choose with block: {', '.join(places)}", option="file" if block is None else "block"
    )
