"""Reads a table as text cells that remember their row, however it was saved."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from motorway.errors import InputError, suggestion
from motorway.files.yaml_file import UNDECODED
from motorway.io.grids import ROW, Grid, grids_of

MAX_WHOLE_CELLS = 20_000_000
NO_VALUE = ("na", "n/a", "#n/a", "nan", "null", "none", "-", "\N{EN DASH}", "\\n")
BLANKS = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a"
# A number in which the mark {0} cannot be a thousands separator, and so is a decimal mark.
CLEAR_DECIMAL = r"^-?(\d*[{0}](\d{{1,2}}|\d{{4,}})|(0?|\d{{4,}})[{0}]\d+)$"


@dataclass
class Notation:
    """What is known of how a file writes numbers. The pieces of a file share one."""

    stated_mark: str | None = None
    delimiter: str | None = None
    proven_marks: set[str] = field(default_factory=set)

    def learn(self, text: pl.Series) -> None:
        for mark in {".", ","} - self.proven_marks:
            if text.str.contains(CLEAR_DECIMAL.format(mark)).any():
                self.proven_marks.add(mark)


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text or null. Rows count from the top of the file, as an editor's do."""

    path: Path
    cells: pl.DataFrame
    notation: Notation = field(default_factory=Notation)
    sheet: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in self.cells.columns if name != ROW]

    def with_cells(self, cells: pl.DataFrame) -> "Table":
        return replace(self, cells=cells)

    def error(self, position: int, column: str, problem: str) -> InputError:
        sheet = f", sheet {self.sheet}" if self.sheet else ""
        row = self.cells[ROW][position]
        return InputError(f"{self.path}{sheet}, row {row}, {column}: {problem}")

    def refuse(self, faulty: pl.Series, column: str, problem: str) -> None:
        """Stops at the first faulty row. `problem` follows the cell's text."""
        if faulty.any():
            position = faulty.arg_true()[0]
            cell = self.cells[column][position]
            shown = "an empty cell" if cell is None else f"'{cell[:40]}'"
            raise self.error(position, column, f"{shown} {problem}")

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.columns:
                found = ", ".join(self.columns[:12])
                cure = "Save it as UTF-8." if UNDECODED in found else "Add it."
                raise InputError(f"{self.path}: no column '{column}' among {found}. {cure}")
            cells = self.cells[column]
            self.refuse(cells.is_null(), column, "is not allowed. Fill it in, or remove the row.")
            undecoded = cells.str.contains(UNDECODED, literal=True)
            self.refuse(undecoded, column, "is not UTF-8 text. Save the file as CSV in UTF-8.")

    def allow_only(self, known: Collection[str]) -> None:
        for column in self.columns:
            if column not in known:
                hint = "Save it as UTF-8." if UNDECODED in column else suggestion(column, known)
                raise InputError(f"{self.path}: unknown column '{column}'. {hint}")

    def learn_notation(self, columns: Collection[str]) -> None:
        """Lets one column of numbers show what the marks in another mean."""
        for column in set(columns) & set(self.columns):
            self.notation.learn(self.cells[column])

    def numbers(self, column: str, one_percent: float | None = None) -> pl.Series:
        """A column as floats: null where a cell has no value, or where there is no column.

        `one_percent` is the value of a cell that says 1%. Without it, percent signs are refused.
        """
        if column not in self.columns:
            return pl.repeat(None, len(self.cells), dtype=pl.Float64, eager=True).alias(column)
        text = self.cells[column]
        values = text.cast(pl.Float64, strict=False)
        points_are_decimal = self.notation == Notation(None, ",", {"."})
        if values.null_count() > text.null_count() or not points_are_decimal:
            text = text.set(text.str.to_lowercase().is_in(NO_VALUE).fill_null(False), None)
            bare = text if one_percent is None else text.str.strip_suffix("%").str.strip_chars()
            values = self._with_points(bare, column).cast(pl.Float64, strict=False)
            if one_percent is not None:
                values = values.zip_with((bare == text).fill_null(True), values * one_percent)
        self.refuse(
            (values.is_null() & text.is_not_null()) | values.is_infinite(),
            column,
            "is not a plain number. Write it like 1234.5, with no unit or thousands separator, "
            "or leave it empty if it is missing.",
        )
        return values.fill_nan(None)

    def _with_points(self, text: pl.Series, column: str) -> pl.Series:
        notation = self.notation
        text = text.str.replace("\N{MINUS SIGN}", "-", literal=True)
        # Spaces and apostrophes can only group thousands.
        grouping = r"\s'\u2019" + {None: "", ".": ",", ",": "."}[notation.stated_mark]
        is_grouped = text.str.contains(rf"^-?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([.,]\d+)?$")
        if is_grouped.any():
            ungrouped = text.str.replace_all(f"[{grouping}]", "")
            text = ungrouped.zip_with(is_grouped.fill_null(False), text)
        notation.learn(text)
        marks = {notation.stated_mark} if notation.stated_mark else notation.proven_marks
        if "," in marks:
            problem = "has a point, but other numbers have decimal commas. Remove or change it."
            self.refuse(text.str.contains(r"^-?[\d.]*\d\.\d[\d,]*$"), column, problem)
            return text.str.replace(",", ".", literal=True)
        if not marks and notation.delimiter == ";":
            problem = "may have a decimal point or a thousands separator. Write it without either."
            self.refuse(text.str.contains(r"^-?[1-9]\d{0,2}\.\d{3}$"), column, problem)
        return text


@dataclass(frozen=True)
class Header:
    """A row of a grid, with the names that the caller knows in the caller's spelling."""

    grid: Grid
    rows_above_data: int
    names: list[str]


def find_headers(grids: list[Grid], known: Collection[str]) -> list[Header]:
    """The row with most `known` names, in any letter case: one for each sheet that ties."""
    spelling = {normalised(name): name for name in known}
    best: dict[str | None, tuple[int, Header]] = {}
    for grid in grids:
        for n, row in enumerate(grid.top):
            names = [
                cell if cell in known else spelling.get(normalised(cell), cell.strip(BLANKS))
                for cell in row
            ]
            score = len(set(names) & set(known))
            if score > best.get(grid.sheet, (0,))[0]:
                best[grid.sheet] = score, Header(grid, n + 1, names)
    top_score = max((score for score, _ in best.values()), default=0)
    return [header for score, header in best.values() if score == top_score]


def read_pieces(
    path: Path,
    header: Header,
    decimal_mark: str | None = None,
    only: Collection[str] = (),
    too_long: dict[int, InputError] | None = None,
) -> Iterator[Table]:
    """The rows below a header, without blank rows and repeats of it. `only` picks columns.

    `too_long` takes the errors of rows with a value in no column, which are otherwise raised.
    """
    grid, notation = header.grid, Notation(decimal_mark, header.grid.delimiter)
    named = {
        str(n): title
        for n, title in enumerate(header.names)
        if title and (title in only or not only)
    }
    for name in named.values():
        if header.names.count(name) > 1:
            raise InputError(f"{path}: the column '{name}' is there twice. Keep one.")
        if re.fullmatch(r"\*|\^.*\$", name, re.DOTALL):  # polars would take it for a pattern
            raise InputError(f"{path}: a column cannot be called '{name[:40]}'. Rename it.")
    # One column more than the header has, to catch rows that are too long.
    nameless = [str(n) for n, name in enumerate([*header.names, ""]) if not name]
    titles = grid.top[header.rows_above_data - 1]
    is_header = pl.all_horizontal(pl.col(n).eq_missing(titles[int(n)].strip(BLANKS)) for n in named)
    for raw in grid.pieces(header.rows_above_data, len(header.names) + 1):
        piece = trimmed(
            raw.select(ROW, *named, *(position for position in nameless if position in raw.columns))
        )
        for column in piece.columns[1 + len(named) :]:
            # A nameless first column holds the row numbers that pandas and R write.
            for row in piece[ROW].filter(piece[column].is_not_null()) if column != "0" else ():
                error = InputError(
                    f"{path}, row {row}: a value has no column name. Check the header, and "
                    "that numbers have no commas."
                )
                if too_long is None:
                    raise error
                too_long[row] = error
        cells = piece.filter(pl.any_horizontal(pl.col(list(named)).is_not_null()) & ~is_header)
        if not cells.is_empty():
            yield Table(path, cells.select(ROW, *named).rename(named), notation, grid.sheet)


def read_table(
    path: Path, known: Collection[str], too_long: dict[int, InputError] | None = None
) -> Table:
    """A whole table, whose header is the row with most `known` names."""
    headers = find_headers(grids_of(path), known)
    if not headers:
        expected = ", ".join(list(known)[:6])
        raise InputError(f"{path}: no header row found. Add one with names like {expected}.")
    if len(headers) > 1:
        sheets = " and ".join(str(it.grid.sheet) for it in headers[:2])
        raise InputError(f"{path}: the sheets {sheets} both hold such a table. Keep one.")
    pieces, cell_count = [], 0
    for piece in read_pieces(path, headers[0], too_long=too_long):
        pieces.append(piece)
        cell_count += piece.cells.height * len(piece.columns)
        if cell_count > MAX_WHOLE_CELLS:
            raise InputError(f"{path}: over {MAX_WHOLE_CELLS:,} cells. Remove rows or columns.")
    if not pieces:
        raise no_rows_error(path)
    table = pieces[0].with_cells(pl.concat(it.cells for it in pieces))
    table.learn_notation(known)
    return table


def no_rows_error(path: Path) -> InputError:
    return InputError(f"{path}: there are no rows below the header. Is this the right file?")


def trimmed(piece: pl.DataFrame) -> pl.DataFrame:
    text = pl.exclude(ROW)
    stripped = piece.with_columns(text.str.strip_chars(BLANKS + '"'))
    return stripped.with_columns(pl.when(text != "").then(text))


def normalised(name: str) -> str:
    """A name without the differences that typing and exporting bring."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip(BLANKS).casefold())
