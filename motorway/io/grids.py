"""CSV, xlsx and Parquet files as grids of text, a piece at a time."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import polars as pl

from motorway.errors import InputError
from motorway.io.streams import HEAD_BYTES, check_size, open_text, read_bytes, read_head

ROW = "\0row"  # no user's column has this name
TOP_ROWS = 30  # the header, or the first row of data, lies within these
DELIMITERS = ",;\t|"
PIECE_CHARACTERS = 1_000_000
PIECE_ROWS = 20_000
MAX_LINE_CHARACTERS = 1_000_000
MAX_QUOTED_CHARACTERS = 100_000  # a quote that stays open for longer is a stray one
MAX_COLUMNS = 5_000
MAX_PARQUET_ROWS = 200_000_000
MAX_WORKBOOK_BYTES = 500_000_000  # unpacked


@dataclass(frozen=True)
class Grid:
    """One way to cut a file into cells: a sheet, or text at one delimiter."""

    top: list[list[str]]
    # From a count of rows to skip and a width, to pieces with the columns ROW, "0", "1", ...
    pieces: Callable[[int, int], Iterator[pl.DataFrame]]
    sheet: str | None = None
    delimiter: str | None = None


def grids_of(path: Path, encoding: str | None = None) -> list[Grid]:
    head = read_head(path, 8)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or locked Excel file. Save it as xlsx or CSV.")
    if head.startswith(b"PAR1"):
        grids = [_parquet_grid(path)]
    elif head.startswith(b"PK\x03\x04"):
        grids = _sheet_grids(path)
    else:
        with open_text(path, encoding) as text:
            lines = text.read(HEAD_BYTES).split("\n")[:TOP_ROWS]
        grids = [_text_grid(path, encoding, lines, it) for it in DELIMITERS]
    if any(len(row) > MAX_COLUMNS for grid in grids for row in grid.top):
        raise InputError(f"{path}: over {MAX_COLUMNS:,} columns. Remove those that are not needed.")
    return grids


def _numbered(piece: pl.DataFrame, first_row: int) -> pl.DataFrame:
    return piece.with_row_index(ROW, first_row)


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = (str(error) or type(error).__name__).splitlines()[0][:100]
    return InputError(f"{path}: not a readable table ({cause}). Export it again.")


def _text_grid(path: Path, encoding: str | None, lines: list[str], delimiter: str) -> Grid:
    def pieces(skipped: int, width: int) -> Iterator[pl.DataFrame]:
        header, row = delimiter.join(map(str, range(width))), skipped + 1
        with open_text(path, encoding) as text:
            for _ in range(skipped):
                text.readline(MAX_LINE_CHARACTERS)
            while block := _whole_rows(path, text, row):
                try:
                    piece = _parsed(f"{header}\n{block}", delimiter)
                except pl.exceptions.PolarsError as error:
                    raise _unreadable(path, error) from None
                yield _numbered(piece, row)
                row += block.count("\n")

    try:
        top = [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            for line in lines
        ]
    except csv.Error:
        raise InputError(
            f"{path}: one of its first rows has over {csv.field_size_limit():,} characters, so it "
            "is no table. Is this the right file?"
        ) from None
    return Grid(top, pieces, delimiter=delimiter)


def _parsed(block: str, delimiter: str) -> pl.DataFrame:
    """Stray quotes would swallow the rows between them, so they are dropped."""
    read = partial(pl.read_csv, separator=delimiter, infer_schema=False, truncate_ragged_lines=True)
    if (quotes := block.count('"')) % 2 == 0:
        with suppress(pl.exceptions.PolarsError):
            piece = read(block.encode())
            if not (quotes and _swallows_a_row(piece, delimiter)):
                return piece
    mark = re.escape(delimiter)
    cell = rf'(?:"(?:[^"]|"")*+"|[^"{mark}]*+)'
    is_sound = re.compile(rf"{cell}(?:{mark}{cell})*+").fullmatch
    lines = (line if is_sound(line) else line.replace('"', "") for line in block.split("\n"))
    return read("\n".join(lines).encode())


def _swallows_a_row(piece: pl.DataFrame, delimiter: str) -> bool:
    """Whether a cell of several lines holds a row's delimiters. The piece has a spare column."""
    is_row = pl.all().str.count_matches(delimiter, literal=True) >= max(piece.width - 2, 1)
    has_lines = pl.all().str.contains("\n", literal=True)
    return bool(piece.select(pl.any_horizontal(has_lines & is_row).any()).item())


def _whole_rows(path: Path, text: IO[str], row: int) -> str:
    """A piece that ends at the end of a line, outside quotes."""
    parts = [text.read(PIECE_CHARACTERS)]
    quotes, extra = parts[0].count('"'), 0
    while ((quotes % 2 and extra < MAX_QUOTED_CHARACTERS) or not parts[-1].endswith("\n")) and (
        line := text.readline(MAX_LINE_CHARACTERS)
    ):
        parts.append(line)
        quotes, extra = quotes + line.count('"'), extra + len(line)
        if extra >= MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, row {row} or later: a row of over {MAX_LINE_CHARACTERS:,} characters. "
                "Check the file's line ends."
            )
    return "".join(parts)


def _parquet_grid(path: Path) -> Grid:
    with path.open("rb") as file:
        is_mappable = isinstance(file.raw, io.FileIO) and file.read(4) == b"PAR1"
    try:
        scan = pl.scan_parquet(path if is_mappable else read_bytes(path), glob=False)
        names, count = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    except pl.exceptions.PolarsError as error:
        raise _unreadable(path, error) from None
    if count > MAX_PARQUET_ROWS:
        raise InputError(f"{path}: over {MAX_PARQUET_ROWS:,} rows. Split it, say by day.")

    def pieces(_skipped: int, _width: int) -> Iterator[pl.DataFrame]:
        as_text = [pl.nth(n).cast(pl.String).alias(str(n)) for n in range(len(names))]
        for start in range(0, count, PIECE_ROWS):
            try:
                piece = scan.slice(start, PIECE_ROWS).select(as_text).collect()
            except pl.exceptions.PolarsError as error:
                raise _unreadable(path, error) from None
            yield _numbered(piece, start + 1)

    return Grid([names], pieces)


def _sheet_grids(path: Path) -> list[Grid]:
    import openpyxl  # slow to import; it parses through defusedxml

    content = io.BytesIO(read_bytes(path))
    try:
        members = zipfile.ZipFile(content).infolist()
        if not any(it.filename.startswith("xl/") for it in members):
            raise InputError(f"{path}: a zip archive, but no xlsx workbook. Unpack it first.")
        unpacked_bytes = sum(it.file_size for it in members)
        check_size(path, unpacked_bytes, content.getbuffer().nbytes, MAX_WORKBOOK_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise _unreadable(path, error) from None
    return [_sheet_grid(path, sheet) for sheet in book.worksheets]


def _sheet_grid(path: Path, sheet: Any) -> Grid:
    def rows(skipped: int, width: int | None) -> Any:
        try:
            for row in sheet.iter_rows(min_row=skipped + 1, max_col=width):
                yield [_cell_text(cell) for cell in row]
        except Exception as error:
            raise _unreadable(path, error) from None

    def pieces(skipped: int, width: int) -> Iterator[pl.DataFrame]:
        schema, rest = dict.fromkeys(map(str, range(width)), pl.String), rows(skipped, width)
        while piece := list(islice(rest, PIECE_ROWS)):
            yield _numbered(pl.DataFrame(piece, schema, orient="row"), skipped + 1)
            skipped += len(piece)

    sheet.reset_dimensions()  # some writers state them wrongly
    with closing(rows(0, None)) as first_rows:
        return Grid(list(islice(first_rows, TOP_ROWS)), pieces, sheet=sheet.title)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):  # a time of day, in a format that allows 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and "%" in cell.number_format.replace('"%"', ""):
        return f"{100 * value:.12g}%"
    return "" if value is None else str(value)
