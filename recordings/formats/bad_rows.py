"""Leaves out a table's few unreadable rows, and refuses a table that has many."""

from dataclasses import dataclass, field

import polars as pl

from motorway.errors import InputError
from motorway.io.grids import ROW
from motorway.io.table import Table
from recordings.rows import ReadContext

# More bad rows than both of these are no accident: the file is being read in the wrong way.
MAX_BAD_ROWS, MAX_BAD_SHARE = 3, 0.05
UNREADABLE = "they cannot be read"


class BadRows:
    """Those of one file, which is read a piece at a time."""

    def __init__(self, context: ReadContext) -> None:
        self._context = context
        self.too_long: dict[int, InputError] = {}  # for `read_pieces` to fill
        self._first: InputError | None = None
        self._new: set[int] = set()  # since `take` was last called
        self._in_piece: set[int] = set()
        self._bad_count = self._good_count = 0

    def watch(self, table: Table) -> Table:
        """The table, but noting its faults here instead of raising them."""
        if self.too_long:
            self.note(pl.Series(list(self.too_long)), self.too_long[min(self.too_long)])
            self.too_long.clear()
        return _WatchedTable(table.path, table.cells, table.notation, table.sheet, bad_rows=self)

    def note(self, rows: pl.Series, error: InputError) -> None:
        self._first = self._first or error
        self._new.update(rows)
        self._in_piece.update(rows)

    def take(self) -> list[int]:
        """The rows that were noted since the last call."""
        taken, self._new = list(self._new), set()
        return taken

    def without(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(~pl.col(ROW).is_in(taken)) if (taken := self.take()) else rows

    def end_piece(self, wanted: pl.DataFrame) -> None:
        """`wanted` are the piece's rows of the network's detectors."""
        self._good_count += int((~wanted[ROW].is_in(list(self._in_piece))).sum())
        self._bad_count += len(self._in_piece)
        self._in_piece = set()

    def end_file(self) -> None:
        if self._first is None:
            return
        bad, good = self._bad_count + len(self._in_piece), self._good_count
        others = f" {bad:,} rows cannot be read." * (bad > 1)
        if bad > min(good, max(MAX_BAD_ROWS, MAX_BAD_SHARE * (bad + good))):
            raise InputError(f"{self._first}{others}")
        self._context.warn(f"{self._first}{others} The rest is used.")
        self._context.unused_data.unused[UNREADABLE] += bad


@dataclass(frozen=True)
class _WatchedTable(Table):
    bad_rows: BadRows = field(kw_only=True)

    def refuse(self, faulty: pl.Series, column: str, problem: str) -> None:
        try:
            super().refuse(faulty, column, problem)
        except InputError as error:
            self.bad_rows.note(self.cells[ROW].filter(faulty), error.with_traceback(None))
