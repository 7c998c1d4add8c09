"""Tells each file's format from its content, and hands the file to that format's reader."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from motorway.errors import InputError
from motorway.importers import probe_segments
from motorway.io.grids import Grid, grids_of
from motorway.io.table import find_headers
from motorway.io.xml_stream import is_xml, root_of
from recordings.formats import (
    datex,
    iris_binned,
    iris_samples,
    pems,
    pems_web,
    probes,
    sumo,
    tables,
)
from recordings.formats.table_columns import lacking
from recordings.rows import ForeignRecordingError, ReadContext, UnknownTableError


def read_files(paths: list[Path], context: ReadContext) -> Iterator[pl.DataFrame]:
    binned, publications = [], []  # these make sense only together with others
    exports: list[probes.Export] = []
    segment_tables: list[Path] = []
    for path in paths:
        if iris_binned.is_binned(path):
            binned.append(path)
        elif iris_binned.is_archive(path):
            yield from iris_binned.read_archive(path, context)
        elif iris_samples.is_json(path):
            yield from iris_samples.read_json(path, context)
        elif not is_xml(path):
            yield from _read_table(path, context, exports, segment_tables)
        elif (root := root_of(path).tag) == "traffic_sample":
            yield from iris_samples.read_xml(path, context)
        elif root == "detector":
            yield from sumo.read(path, context)
        elif root in datex.ROOTS:
            publications.append(path)
        elif root == "tms_config":
            raise _inventory_error(path)
        else:
            raise InputError(
                f"{path}: XML that starts with <{root}> is not DATEX II, an IRIS sample or "
                "SUMO loop output. Convert it to a table."
            )
    yield from iris_binned.read(binned, context)
    yield from datex.read(publications, context)
    if segment_tables and len(segment_tables) == len(paths):
        raise ForeignRecordingError(
            f"{paths[0]}: it lists segments, not readings. Give the export's readings with it."
        )
    yield from probes.read(exports, segment_tables, context)


def is_segment_table(path: Path) -> bool:
    is_other = iris_binned.is_binned(path) or iris_binned.is_archive(path)
    return not (is_other or iris_samples.is_json(path)) and probe_segments.is_segment_table(path)


def _read_table(
    path: Path, context: ReadContext, exports: list[probes.Export], segment_tables: list[Path]
) -> Iterator[pl.DataFrame]:
    """Reads a table in any format. Probe exports and segment tables are only listed, for later."""
    grids = grids_of(path, context.map.general_for(path).encoding)
    own = find_headers(grids, tables.COLUMNS)
    own_names = set(own[0].names) - {""} if own else set()
    mapped = list(tables.mapped_tables(path, grids, context))
    fitting = [table for table in mapped if not lacking(table.layout, table.headers[0], context)]
    # A map that happens to use our names must not change how our own files are read.
    is_own = set(tables.KEYS) <= own_names <= set(tables.COLUMNS)
    if fitting and (not is_own or "interval_s" in fitting[0].layout.columns):
        return tables.read_mapped(path, fitting, context)
    if is_own:
        return tables.read_own(path, own, context)
    if headers := probes.recognise(grids):
        exports.append((path, headers))
        return iter(())
    if probe_segments.recognise(grids):
        segment_tables.append(path)
        return iter(())
    if header := pems_web.recognise(grids):
        return pems_web.read(path, grids, header, context)
    if layout := pems.recognise(grids):
        return pems.read(path, layout, context)
    if mapped and not set(tables.KEYS) <= own_names:  # to name the column that is lacking
        return tables.read_mapped(path, mapped, context)
    if len(own_names & set(tables.COLUMNS)) > 2:
        return tables.read_own(path, own, context)
    raise _unknown_error(path, grids, context)


def _unknown_error(path: Path, grids: list[Grid], context: ReadContext) -> InputError:
    if find_headers(grids, ["Abs_PM"]):
        return _inventory_error(path)
    if any("\0" in cell for grid in grids for row in grid.top for cell in row):
        return InputError(
            f"{path}: binary data in no known format. If it is an IRIS binned file, name it after "
            "its detector, like 1234.v30."
        )
    layouts = context.map.layouts_for(path)
    if context.map.names_columns and not layouts:
        return InputError(f"{path}: none of the map's parts is for a file of this name. Add one.")
    wanted = ", ".join(layouts[0].column_names if layouts else tables.KEYS)
    return UnknownTableError(
        path,
        f"{path}: no header row with the columns {wanted}, and no other known format. "
        "Name the table's columns in a map file, and give that as --map. "
        "`rampctl check` drafts one.",
    )


def _inventory_error(path: Path) -> InputError:
    return InputError(f"{path}: it lists stations, not readings. Give it to `rampctl import`.")
