"""Reads a CSV or Parquet file as text cells that remember their row, however it was saved."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from motorway.errors import InputError, suggestion

MAX_BYTES = 500_000_000  # unpacked
HEADER_WITHIN_LINES = 30
DELIMITERS = ",;\t|"
ROW = "\0row"  # no user's column has this name


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text or null. Rows count from the top of the file, as an editor's do."""

    path: Path
    cells: pl.DataFrame

    @property
    def columns(self) -> list[str]:
        return [name for name in self.cells.columns if name != ROW]

    def error(self, position: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.path}, row {self.cells[ROW][position]}, {column}: {problem}")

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
                raise InputError(f"{self.path}: no column '{column}' among {found}. Add it.")
            self.refuse(self.cells[column].is_null(), column, "is not allowed. Fill it in.")

    def allow_only(self, known: Collection[str]) -> None:
        for column in self.columns:
            if column not in known:
                hint = suggestion(column, known)
                raise InputError(f"{self.path}: unknown column '{column}'. {hint}")

    def numbers(self, column: str) -> pl.Series:
        """A column as floats: null where a cell is empty or NaN, or where there is no column."""
        if column not in self.columns:
            return pl.Series(column, [None] * len(self.cells), pl.Float64)
        text = self.cells[column]
        if self._has_decimal_commas:
            problem = "has a point, but other numbers have decimal commas. Write all alike."
            self.refuse(text.str.contains(r"^-?[\d.]*\d\.\d[\d,]*$"), column, problem)
            text = text.str.replace(",", ".", literal=True)
        values = text.cast(pl.Float64, strict=False)
        self.refuse(
            (values.is_null() & text.is_not_null()) | values.is_infinite(),
            column,
            "is not a plain number. Write it like 1234.5, or leave it empty if it is missing.",
        )
        return values.fill_nan(None)

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Only a comma that cannot be a thousands separator proves it."""
        return any(
            self.cells[column].str.contains(r"^-?(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+)$").any()
            for column in self.columns
        )


def read_table(path: Path, known: Collection[str]) -> Table:
    """The header is the row with most `known` names, which match in any letter case."""
    content = read_bytes(path)
    spelling = {_plain(name): name for name in known}
    try:
        if content.startswith(b"PAR1"):
            body, first_row = pl.read_parquet(content).select(pl.all().cast(pl.String)), 1
            header = body.columns
        else:
            header, body, first_row = _read_csv(path, decode(path, content), spelling)
    except (pl.exceptions.PolarsError, csv.Error) as error:
        cause = str(error).splitlines()[0][:100]
        raise InputError(f"{path}: not a readable table ({cause}). Export it again.") from None
    body = body.select(pl.all().str.strip_chars().replace("", None))
    names = [it if it in known else spelling.get(_plain(it), it.strip()) for it in header]
    columns = {ROW: pl.int_range(first_row, first_row + len(body), eager=True)}
    for name, cells in zip([*names, *[""] * body.width], body, strict=False):
        if name in columns:
            raise InputError(f"{path}: the column '{name}' is there twice. Keep one.")
        if name:
            columns[name] = cells
        elif cells.is_not_null().any():
            row = first_row + cells.is_not_null().arg_true()[0]
            raise InputError(
                f"{path}, row {row}: a value has no column name. Check the header, and that "
                "numbers have no commas."
            )
    table = pl.DataFrame(columns).filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))
    if table.is_empty():
        raise InputError(f"{path}: there are no rows below the header. Is this the right file?")
    return Table(path, table)


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            stream = gzip.GzipFile(fileobj=file) if is_packed else file
            pieces, size = [], 0
            while size <= MAX_BYTES and (piece := stream.read(1 << 24)):
                pieces.append(piece)
                size += len(piece)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(f"{path}: the gzip data is cut off or damaged. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if size > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES // 10**6} MB unpacked. Split it, say by day.")
    return b"".join(pieces)


def decode(path: Path, content: bytes) -> str:
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        row = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, row {row}: not UTF-8 text. Save it as CSV in UTF-8.") from None


def _read_csv(
    path: Path, text: str, spelling: dict[str, str]
) -> tuple[list[str], pl.DataFrame, int]:
    lines = io.StringIO(text, newline=None).read().split("\n", HEADER_WITHIN_LINES)
    candidates = [
        (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []), n, delimiter)
        for n, line in enumerate(lines[:HEADER_WITHIN_LINES])
        for delimiter in DELIMITERS
    ]
    header, n, delimiter = max(candidates, key=lambda it: sum(_plain(x) in spelling for x in it[0]))
    if not any(_plain(name) in spelling for name in header):
        expected = ", ".join(list(spelling.values())[:6])
        raise InputError(f"{path}: no header row found. Add one with names like {expected}.")
    # One column more than the header has, to catch rows that are too long.
    names = [str(column) for column in range(len(header) + 1)]
    body = pl.read_csv(
        "\n".join([delimiter.join(names), *lines[n + 1 :]]).encode(),
        separator=delimiter,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    return header, body, n + 2


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().lower())
