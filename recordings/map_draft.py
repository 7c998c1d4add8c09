"""Drafts the map file for an unknown table, from its columns' names and its first rows."""

import json
import math
import re
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from motorway.errors import InputError
from motorway.files.network import Network
from motorway.files.yaml_file import UNDECODED
from motorway.io.grids import ROW, grids_of
from motorway.io.table import BLANKS, NO_VALUE, Header, read_pieces
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings import column_words as words
from recordings.column_map import DETECTOR, LANE, MAPPABLE, MEASURED, ColumnMap
from recordings.formats.table_columns import ids_in
from recordings.formats.tables import joined_stamp
from recordings.plausibility import BUSY_LANE_VPH
from recordings.rows import ReadContext
from recordings.time_formats import CLOCK, DAY_NUMBER, UnclearDateError, parse_time

SAMPLE_ROWS = 20_000
LAST_PART = 0.75  # stamps that mostly lie this far into their interval are taken to mark its end
TOP_KMH = 400.0  # a travel time in minutes that is read as seconds gives more, even in a jam
KMH_PER_UNIT = {"speed_kmh": 1.0, "speed_mph": KM_PER_MILE, "speed_m_s": 3.6}
# A code for a missing value: a negative whole number or a word, but no oddly spelt number.
CODE = r"^(-\d+([.,]0+)?|\D+)$"


def draft_map(path: Path, network: Network) -> str:
    """The text of a map file. Each guess has a comment that starts with CHECK."""
    return _Draft(path, network).text()


class _Draft:
    """Finds the header, then the stamps, ids, interval, quantities and status, in that order."""

    def __init__(self, path: Path, network: Network) -> None:
        self._path, self._context = path, ReadContext(network, ColumnMap(), logs=False)
        self._section_km = list(network.section_lengths_km().values())
        self._columns: dict[str, str] = {}
        self._keys: dict[str, object] = {}
        self._checks: dict[str, str] = {}  # by column or key
        header = _likely_header(path, None)
        if any(UNDECODED in cell for row in header.grid.top for cell in row):
            self._guess("encoding", "cp1252", "the file is not in UTF-8")
            header = _likely_header(path, "cp1252")
        self._cells = next(read_pieces(path, header)).cells.drop(ROW).head(SAMPLE_ROWS)
        self._free = [name for name in self._cells.columns if self._cells[name].is_not_null().any()]
        self._find_stamps()
        self._groups = self._grouped()
        self._find_ids()
        self._find_interval()
        self._find_quantities()
        self._find_status()

    def text(self) -> str:
        def line(name: str, value: object) -> str:
            check = f"  # CHECK: {self._checks[name]}" if name in self._checks else ""
            return f"{name}: {json.dumps(value, ensure_ascii=False)}{check}"

        unused = [pattern for pattern in self._groups if pattern not in self._columns.values()]
        lines = [
            f"# A draft for {self._path.name}. Correct what is marked CHECK.",
            "columns:",
            *(f"  {line(key, self._columns[key])}" for key in MAPPABLE if key in self._columns),
            *(line(*it) for it in self._keys.items()),
            *([f"# Not used: {', '.join(unused[:30])}"] if unused else []),
        ]
        printable = (
            "".join(letter if letter.isprintable() else " " for letter in own) for own in lines
        )
        return "".join(f"{it.replace(UNDECODED, '?')}\n" for it in printable)

    def _guess(self, key: str, value: object, why: str) -> None:
        self._keys[key], self._checks[key] = value, why

    def _find_stamps(self) -> None:
        kinds: dict[str | None, list[str]] = defaultdict(list)
        for name in self._free:
            kinds[_kind_of_time(name, self._cells[name].drop_nulls())].append(name)
        dates = kinds["date"] + kinds["stamp"]
        if dates and kinds["clock"] and (kinds["date"] or not kinds["stamp"]):
            self._columns |= {"date": dates[0], "time": kinds["clock"][0]}
        elif dates:
            self._columns["time"] = (kinds["stamp"] or dates)[0]
        else:
            raise _undraftable(self._path, "no column holds a date")
        self._free = kinds[None]
        is_start, is_end = (
            words.says(self._columns["time"], it) for it in (words.START, words.END)
        )
        self._keys["stamp"] = "end" if is_end else "start"
        if is_start == is_end:
            self._checks["stamp"] = "or end, if a time marks the end of its interval"

    def _grouped(self) -> dict[str, list[str]]:
        """The columns by their pattern, which has marks in place of a detector's id and a lane."""
        groups = defaultdict(list)
        for name in self._free:
            pattern = words.LANE_NUMBER.sub(rf"\g<1>{LANE}", name, count=1)
            if self._context.id_of(name) in self._context.ids:
                pattern = DETECTOR
            elif len(found := ids_in(pattern, self._context.ids)) == 1:
                whole = rf"(?<![^\W_]){re.escape(found[0])}(?![^\W_])"
                pattern = re.sub(whole, DETECTOR, pattern, count=1, flags=re.IGNORECASE)
            groups[pattern].append(name)
        # Numbers alone may be lanes too, as in "Flow 1" and "Flow 2".
        numbered = defaultdict(list)
        for pattern in [key for key in groups if LANE not in key]:
            numbered[re.sub(r"(?<!\d)\d(?=\W*$)", LANE, pattern)].append(pattern)
        for pattern, siblings in numbered.items():
            if len(siblings) > 1 and _meaning(pattern) in ("flow", "speed", "occupancy"):
                groups[pattern] = [name for sibling in siblings for name in groups.pop(sibling)]
        return groups

    def _named(self, meaning: str | None) -> list[str]:
        return [pattern for pattern in self._groups if _meaning(pattern) == meaning]

    def _values(self, pattern: str) -> pl.Series:
        return pl.concat(self._cells[it] for it in self._groups[pattern]).drop_nulls()

    def _numbers(self, pattern: str) -> pl.Series:
        text = self._values(pattern).str.replace(",", ".", literal=True).str.strip_chars("% ")
        return text.cast(pl.Float64, strict=False).drop_nulls().drop_nans()

    def _find_ids(self) -> None:
        def known(name: str) -> tuple[int, bool]:
            ids = {self._context.id_of(given) for given in self._values(name).unique()}
            return len(ids & self._context.ids), _meaning(name) == "detector"

        if not any(DETECTOR in it for it in self._groups):
            plain = [
                pattern
                for pattern in (*self._named("detector"), *self._named(None))
                if LANE not in pattern
            ]
            best = max(plain, key=known, default=None)
            # A file for one station may well have a column like "Day type ID".
            if best and (known(best)[0] or (known(best)[1] and self._has_repeated_stamps())):
                self._columns["detector"] = best
        lanes = [pattern for pattern in self._named("lane") if "{" not in pattern]
        if lanes := [lane for lane in lanes if not words.says(lane, words.NOT_MEASURED)]:
            self._columns["lane"] = lanes[0]

    def _stamps(self) -> pl.Expr:
        date, time = self._columns.get("date"), self._columns["time"]
        return joined_stamp(date, time) if date else pl.col(time)

    def _has_repeated_stamps(self) -> bool:
        return bool(self._cells.select(self._stamps()).is_duplicated().any())

    def _find_interval(self) -> None:
        owners = [self._columns[key] for key in ("detector", "lane") if key in self._columns]
        rows = self._cells.select(*owners, self._stamps().alias(ROW)).drop_nulls(ROW)
        seconds = {stamp: _stamp_seconds(stamp) for stamp in rows[ROW].unique()}
        rows = rows.with_columns(pl.col(ROW).replace_strict(seconds, return_dtype=pl.Float64))
        gap_s = pl.col(ROW).diff().over(owners or pl.lit(0))
        gaps_s = rows.sort(ROW).select(gap_s).to_series().drop_nulls()
        usual_s = float(gaps_s.filter(gaps_s > 0).quantile(0.5, "lower") or 60)
        self._interval_s = 5 * round(usual_s / 5) if usual_s > 12 else usual_s
        for name in self._named("interval_s"):
            if self._interval_s in self._numbers(name):
                self._columns["interval_s"] = name
                return
        why = (
            "the usual time between stamps" if (gaps_s > 0).any() else "one stamp does not show it"
        )
        self._guess("interval_s", round(self._interval_s), why)
        phases = rows[ROW] % self._interval_s / self._interval_s
        if (phases != 0).any():
            self._guess("align_stamps", True, "some stamps are off the whole interval")
        if "stamp" in self._checks and (phases > LAST_PART).mean() > LAST_PART:  # type: ignore[operator]
            self._guess("stamp", "end", "times like 07:14 seem to mark the end of their interval")

    def _find_quantities(self) -> None:
        is_wide = any(DETECTOR in it for it in self._groups)
        meanings = ["flow", "speed", "occupancy", "queue_veh", "observed_pct"]
        meanings += ["travel_time", "samples"] if self._section_km else []
        for meaning in meanings:
            unfit = words.NOT_TIMED if meaning in ("travel_time", "samples") else words.NOT_MEASURED
            found = [
                pattern
                for pattern in self._named(meaning)
                if len(self._numbers(pattern))
                and (DETECTOR in pattern) == is_wide
                and not words.says(re.sub(r"\d+ ?min", "", pattern), unfit)
            ]
            if not found:
                continue
            has_lanes = any(LANE in it for it in self._columns.values())
            wants_lanes = has_lanes or (meaning == "flow" and "lane" not in self._columns)
            best = max(
                found,
                key=lambda pattern: (
                    (LANE in pattern) == wants_lanes,
                    words.says(pattern, words.TOTAL),
                ),
            )
            name = self._in_unit(meaning, best)
            self._columns[name] = best
            if others := [pattern for pattern in found if pattern != best]:
                rival = f"or {' or '.join(others[:3])}"
                self._checks[name] = "; ".join(filter(None, [self._checks.get(name), rival]))
        if not set(MEASURED) & set(self._columns):
            self._take_any_numbers()
        measured = [pattern for name, pattern in self._columns.items() if name in MEASURED]
        cells = pl.concat(map(self._values, measured)).unique().sort()
        odd = cells.filter(cells.str.contains(CODE))
        if codes := [cell for cell in odd if cell.lower() not in NO_VALUE][:10]:
            self._guess("missing", codes, "these are no measurements")

    def _take_any_numbers(self) -> None:
        free = [pattern for pattern in self._named(None) if pattern not in self._columns.values()]
        found = [
            pattern
            for pattern in sorted(free, key=lambda key: "{" not in key)
            if len(self._numbers(pattern))
        ]
        if not found:
            raise _undraftable(self._path, "no column holds measurements")
        meaning = _meaning(self._path.stem)
        name = self._in_unit(meaning if meaning in ("speed", "occupancy") else "flow", found[0])
        self._columns[name] = found[0]
        self._checks[name] = f"the names do not say what is measured: {', '.join(MEASURED)}"

    def _in_unit(self, meaning: str, pattern: str) -> str:
        """rampctl's name for a quantity, by the unit in the column's name, or else by its size."""
        values, network = self._numbers(pattern), self._context.network
        top = float(values.quantile(0.9) or 0)
        if meaning == "speed":
            if said := [
                key for key, unit in words.UNITS_OF_SPEED.items() if words.says(pattern, unit)
            ]:
                return said[0]
            free_kmh = np.median(
                [network.physics_of(link).free_speed_kmh for link in network.links]
            )
            name = min(
                KMH_PER_UNIT,
                key=lambda key: abs(math.log(max(top, 1) * KMH_PER_UNIT[key] / free_kmh)),
            )
        elif meaning == "travel_time":
            if words.says(pattern, f"{words.SECONDS}|{words.MINUTES}"):
                return "travel_time_s" if words.says(pattern, words.SECONDS) else "travel_time_min"
            usual_s = float(values.quantile(0.5) or 0)
            is_too_short = usual_s * TOP_KMH < np.median(self._section_km) * SECONDS_PER_HOUR
            name = "travel_time_min" if is_too_short else "travel_time_s"
        elif meaning == "occupancy":
            if "%" in pattern or self._values(pattern).str.ends_with("%").any():
                return "occupancy_pct"
            name = "occupancy_pct" if (values > 1).any() else "occupancy_fraction"
        elif meaning == "flow":
            if words.says(pattern, words.HOURLY):
                return "flow_vph"
            is_lane = LANE in pattern or "lane" in self._columns
            lanes = 1 if is_lane else max(it.lanes for it in network.links)
            as_count_vph = top * SECONDS_PER_HOUR / self._interval_s
            name = "flow_vph" if as_count_vph > lanes * BUSY_LANE_VPH[1] else "count"
        else:
            return meaning
        self._checks[name] = f"the unit is a guess, from values up to about {top:g}"
        return name

    def _find_status(self) -> None:
        for pattern in self._named("status"):
            statuses = self._values(pattern).alias("").value_counts(sort=True)[""].to_list()
            good = [status for status in statuses if words.words_of(status) in words.GOOD_STATUSES]
            if good or len(statuses) == 2:
                self._columns["status"] = pattern
                why = f"the column holds {', '.join(statuses[:8])}; other rows are left out"
                self._guess("good_status", good or statuses[:1], why)
                return


def _meaning(pattern: str) -> str | None:
    return words.meaning_of(pattern.replace(DETECTOR, " ").replace(LANE, " "))


def _likely_header(path: Path, encoding: str | None) -> Header:
    """The widest row without a time that has a row with one below it."""
    found = []
    for grid in grids_of(path, encoding):
        rows = [(n, [it.strip(BLANKS) for it in row]) for n, row in enumerate(grid.top, 1)]
        rows = [(n, row) for n, row in rows if any(row) and not _is_units(row)]
        for (n, row), (_, below) in pairwise(rows):
            is_dated = [
                any(_is_time(cell) and not cell.isdigit() for cell in own) for own in (row, below)
            ]
            if not is_dated[0] and (is_dated[1] or any(map(_is_time, below))):
                found.append((sum(map(bool, row)), Header(grid, n, row)))
    if not found:
        raise _undraftable(path, "it has no header with rows of times below it")
    return max(found, key=lambda candidate: candidate[0])[1]


def _is_units(row: list[str]) -> bool:
    return all(re.fullmatch(r"-?|[(\[].*[)\]]", it) for it in row)


def _is_time(text: str) -> bool:
    try:
        parse_time(text)
    except UnclearDateError:
        return bool(re.match(r"\d+[-/.]\w+[-/.]\d+", text))
    except ValueError:
        return bool(CLOCK.fullmatch(text.lower()))
    return True


def _kind_of_time(name: str, cells: pl.Series) -> str | None:
    """Whether a column holds a "date", a time of day ("clock"), both ("stamp"), or neither."""
    first, sample = cells[0], cells.head(2000)
    if words.meaning_of(name) == "travel_time" and re.fullmatch(r"-?[\d.,]+", first):
        return None
    if CLOCK.fullmatch(first.lower()) or (
        words.says(name, "clock|time|uhrzeit|zeit|tijd|heure") and re.match(r"0([.,]|$)", first)
    ):
        return "clock"
    # A bare number may as well be an id.
    if not _is_time(first) or (first.isdigit() and not words.says(name, words.DATE)):
        return None
    if re.fullmatch(r"\d{5}[.,]\d+|\d{10,}([.,]\d+)?", first) or (
        DAY_NUMBER.match(first) and sample.str.contains(r"[.,]\d*[1-9]").any()
    ):
        return "stamp"
    has_hours = sample.str.contains(r"\d:\d\d") & ~sample.str.contains(r"[T ]0?0:00(:00)?$")
    return "stamp" if has_hours.any() else "date"


def _stamp_seconds(stamp: str) -> float | None:
    """Only the time of day counts here, so either order of day and month will do."""
    for is_day_first in (True, False):
        with suppress(ValueError):
            time = parse_time(stamp, lambda: is_day_first)  # noqa: B023 (called at once)
            return time.toordinal() * 86_400 + time.hour * 3600 + time.minute * 60 + time.second
    clock = CLOCK.search(stamp.lower())
    return int(clock[1]) * 3600 + int(clock[2]) * 60 if clock else None


def _undraftable(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: it is in no known format, and no map can be drafted, as {cause}. "
        "Write a map file, and give that as --map."
    )
