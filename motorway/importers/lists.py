"""An agency's list of sites, stations or segments. One bad row of it never refuses the rest."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import polars as pl

from motorway.errors import InputError
from motorway.importers.corridor import Notes
from motorway.io.grids import ROW
from motorway.io.table import CLEAR_DECIMAL, Table, read_table

TOO_LONG = "a value has no column name. Put a name with a comma in quotes"


class _Fault(NamedTuple):
    problem: str  # what rows have in common
    place: str
    error: InputError


@dataclass(frozen=True)
class ListTable(Table):
    """Where a table would refuse a row, this marks it. `sound` then leaves it out."""

    id_columns: Sequence[str] = ()  # the first that is there names a row
    faults: dict[int, _Fault] = field(default_factory=dict)  # by row

    def with_cells(self, cells: pl.DataFrame) -> Self:
        return replace(self, cells=cells)

    def refuse(self, faulty: pl.Series, column: str, problem: str) -> None:
        id_column = next((name for name in self.id_columns if name in self.columns), column)
        for position in faulty.arg_true():
            row, name, cell = (self.cells[key][position] for key in (ROW, id_column, column))
            shown = f"'{cell[:40]}'" if cell else "an empty cell"
            parts = name and name[:40], cell and column != id_column and shown
            about = ", ".join(part for part in parts if part)
            place = f"row {row} ({about})" if about else f"row {row}"
            error = self.error(position, column, f"{shown} {problem}")
            self.faults.setdefault(row, _Fault(f"`{column}` {problem.rstrip('.')}", place, error))

    def require(self, *columns: str) -> None:
        for column in (name for name in columns if name in self.columns):
            self.refuse(self.cells[column].is_null(), column, "is needed. Fill it in.")
        super().require(*columns)

    def refuse_rivals(
        self, column: str, ids: Sequence[Hashable], values: Sequence[Hashable]
    ) -> None:
        """Marks the rows that give one id different values, since none is known to be right."""
        seen: dict[Hashable, set[Hashable]] = {}
        for row, name, value in zip(self.cells[ROW], ids, values, strict=True):
            if row not in self.faults:
                seen.setdefault(name, set()).add(value)
        is_rival = pl.Series([len(seen.get(name, ())) > 1 for name in ids], dtype=pl.Boolean)
        self.refuse(is_rival, column, "is there twice with other values. Keep one row for it.")

    def sound(self) -> Self:
        """The rows without a fault. With none left, the fault lies in the whole table."""
        cells = self.cells.filter(~pl.col(ROW).is_in(list(self.faults)))
        if cells.is_empty():
            raise self.faults[self.cells[ROW][0]].error
        return self.with_cells(cells)

    def note_faults(self, notes: Notes, things: str) -> None:
        """`things` is what the rows list, such as Stations."""
        for _, fault in sorted(self.faults.items()):
            notes.add(
                f"{things} of {self.path.name} are left out where {fault.problem}", fault.place
            )


def read_list(path: Path, known: Collection[str], id_columns: Sequence[str]) -> ListTable:
    too_long: dict[int, InputError] = {}
    table = read_table(path, known, too_long)
    notation = table.notation
    if len(notation.proven_marks) > 1:  # or one decimal comma would refuse all rows with a point
        cells = pl.concat(table.cells[name] for name in table.columns if name in known)
        mark = max(".,", key=lambda own: cells.str.contains(CLEAR_DECIMAL.format(own)).sum())
        notation = replace(notation, stated_mark=mark)
    faults = {row: _Fault(TOO_LONG, f"row {row}", error) for row, error in too_long.items()}
    return ListTable(path, table.cells, notation, table.sheet, id_columns, faults)
