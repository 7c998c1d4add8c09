"""Guesses what each column of one table holds, from its name and its first rows."""

import json
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import cast

import numpy as np
import polars as pl

from motorway.assembly import STAMP_TOLERANCE_SHARE
from motorway.errors import InputError
from motorway.files.network import Network
from motorway.io.grids import ROW
from motorway.io.table import NO_VALUE
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S
from motorway.units import KM_PER_MILE, SECONDS_PER_HOUR
from recordings import column_words as words
from recordings.column_map import (
    DETECTOR,
    FLOWS,
    LANE,
    MAPPABLE,
    MEASURED,
    QUANTITIES,
    ColumnMap,
    is_pattern,
)
from recordings.formats.table_columns import ids_in
from recordings.formats.table_stamps import joined_stamp
from recordings.formats.tables import KEYS
from recordings.plausibility import BUSY_LANE_VPH
from recordings.rows import ReadContext
from recordings.stamp_draft import stamp_columns, stamp_seconds
from recordings.time_spans import length_s, start_of
from recordings.times import TimeUnit

LAST_PART = 0.75  # stamps that mostly lie this far into their interval are taken to mark its end
TOP_KMH = 400.0  # a travel time in minutes that is read as seconds gives more, even in a jam
KMH_PER_UNIT = {"speed_kmh": 1.0, "speed_mph": KM_PER_MILE, "speed_m_s": 3.6}
# A code for a missing value: a negative whole number or a word, but no oddly spelt number.
CODE = r"^(-\d+([.,]0+)?|\D+)$"
COUNTED = ("flow", "speed", "occupancy")
MAX_LABELS = 30  # a column with more values names no classes or quantities
VEHICLE_STEP_S = 60
LEAST_VEHICLES = 10  # fewer rows may look random by chance
STATED_CHECKS = {
    "encoding": "the file is not in UTF-8",
    "header_rows": "each name is joined to those above it",
    "lane": "by the file's name or the rows' label",
    "vehicle_class": "by the file's name or the rows' label; the classes are summed",
}


class TableDraft:
    """Finds the stamps, ids, labels of rows, interval, quantities and status, in that order."""

    def __init__(
        self, path: Path, network: Network, cells: pl.DataFrame, keys: dict[str, object], title: str
    ) -> None:
        """`title` may say what a column like "value" holds."""
        self._path, self._context = path, ReadContext(network, ColumnMap(), logs=False)
        self._section_km = list(network.section_lengths_km().values())
        self._cells, self._keys, self._title = cells, dict(keys), title
        self._columns: dict[str, list[str]] = {}
        self._guessed_units: dict[str, tuple[float, str]] = {}  # by meaning: top value, our name
        self._checks = {key: why for key, why in STATED_CHECKS.items() if key in keys}
        self._free = [name for name in cells.columns if cells[name].is_not_null().any()]
        if set(KEYS) <= set(self._free) and set(MEASURED) & set(self._free):
            self._take_own_format()
            return
        self._find_stamps()
        self._groups = self._grouped()
        self._find_ids()
        self._find_classes()
        self._find_interval()
        self._find_quantities()
        self._find_status()
        for key in set(self._columns) & {"lane", "vehicle_class"}:
            self._keys.pop(key, None)

    def lines(self) -> list[str]:
        def line(name: str, value: object) -> str:
            check = f"  # CHECK: {self._checks[name]}" if name in self._checks else ""
            return f"{name}: {quoted(value)}{check}"

        unused = [pattern for pattern in self._groups if pattern not in self._used()]
        columns = {ours: names if names[1:] else names[0] for ours, names in self._columns.items()}
        return [
            "columns:",
            *(f"  {line(key, columns[key])}" for key in MAPPABLE if key in columns),
            *(line(key, value) for key, value in self._keys.items()),
            *([f"# Not used: {', '.join(unused[:30])}"] if unused else []),
        ]

    def share_units(self, drafts: list["TableDraft"]) -> None:
        """One lane or class takes the units of the one with the highest values.

        Alone, the lorries' speeds would pass for mph, and their flow for a count.
        """
        if not {"lane", "vehicle_class"} & set(self._keys):
            return
        for meaning, (_, own) in self._guessed_units.items():
            _, name = max(draft._guessed_units.get(meaning, (-math.inf, own)) for draft in drafts)
            self._columns[name], self._checks[name] = self._columns.pop(own), self._checks.pop(own)

    def _used(self) -> list[str]:
        return [name for names in self._columns.values() for name in names]

    def _take_own_format(self) -> None:
        """For rampctl's own columns with further ones, whose meaning need not be guessed."""
        self._groups = {name: [name] for name in self._free}
        spare = {name for names in QUANTITIES for name in [*filter(self._groups.get, names)][1:]}
        self._columns = {name: [name] for name in MAPPABLE if name in {*self._free} - spare}
        self._columns.pop("status", None)
        self._guess("stamp", "end", "as in rampctl's own format")

    def _guess(self, key: str, value: object, why: str) -> None:
        self._keys[key], self._checks[key] = value, why

    def _find_stamps(self) -> None:
        found = stamp_columns(self._cells, self._free)
        if not found.time:
            raise undraftable(self._path, "no column holds a time of day, to the minute")
        self._free, self._has_spans = found.others, found.has_spans
        self._columns |= {"date": found.date} if found.date else {}
        self._columns["time"] = found.time
        if found.unit:
            self._guess("time_unit", found.unit, "by the steps between the times")
        is_start, is_end = (words.says(found.time[0], marks) for marks in (words.START, words.END))
        self._keys["stamp"] = "end" if is_end and not found.has_spans else "start"
        if is_start == is_end and not found.has_spans:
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
            is_lane = _meaning(pattern) in COUNTED and not words.says(pattern, words.CLASS)
            if len(siblings) > 1 and is_lane and not words.direction_in(_bare(siblings[0])):
                groups[pattern] = [name for sibling in siblings for name in groups.pop(sibling)]
        return groups

    def _named(self, meaning: str | None) -> list[str]:
        free = (pattern for pattern in self._groups if pattern not in self._used())
        return [pattern for pattern in free if _meaning(pattern) == meaning]

    def _values(self, pattern: str) -> pl.Series:
        return pl.concat(self._cells[name] for name in self._groups[pattern]).drop_nulls()

    def _numbers(self, pattern: str) -> pl.Series:
        text = self._values(pattern).str.replace(",", ".", literal=True).str.strip_chars("% ")
        return text.cast(pl.Float64, strict=False).drop_nulls().drop_nans().clip(-1e9, 1e9)

    def _find_ids(self) -> None:
        def known(name: str) -> tuple[int, bool]:
            ids = {self._context.id_of(given) for given in self._values(name).unique()}
            return len(ids & self._context.ids), _meaning(name) == "detector"

        if not any(DETECTOR in pattern for pattern in self._groups):
            plain = [
                pattern
                for pattern in (*self._named("detector"), *self._named(None))
                if pattern in self._cells.columns
            ]
            best = max(plain, key=known, default=None)
            # A file for one station may well have a column like "Day type ID".
            if best and (known(best)[0] or (known(best)[1] and self._repeat_count())):
                self._columns["detector"] = self._with_direction(best, known(best)[0])
        lanes = [pattern for pattern in self._named("lane") if pattern in self._cells.columns]
        if lanes := [lane for lane in lanes if not words.says(lane, words.NOT_MEASURED)]:
            self._columns["lane"] = lanes[:1]

    def _with_direction(self, name: str, known_count: int) -> list[str]:
        """The network may have a detector like "T5-N" for each direction of a site."""
        for direction in filter(words.is_direction, sorted(set(self._free) - {name})):
            joined = (self._cells[name] + " " + self._cells[direction]).drop_nulls().unique()
            if len(set(map(self._context.id_of, joined)) & self._context.ids) > known_count:
                return [name, direction]
        return [name]

    def _find_classes(self) -> None:
        """A column of vehicle classes is one that tells rows of the same time apart."""
        only = cast(dict[str, str], self._keys.get("only", {}))
        ways = [name for name in self._free if words.is_direction(name)]
        ways = [name for name in ways if name not in self._owners()]
        for name in self._free:
            labels = labels_of(self._cells[name])
            is_free = name in self._groups and name not in self._used()
            is_class = is_free and labels and words.kind_of_labels(name, labels) == "vehicle_class"
            if is_class and self._repeat_count(name, *ways) < self._repeat_count(*ways) / 2:
                refuse_directions(self._path, labels)
                self._columns["vehicle_class"] = [name]
                self._checks["vehicle_class"] = (
                    f"{', '.join(labels[:8])} are summed; if one is a total, pick it with 'only'"
                )
                for flow in set(self._fitting("flow")) & set(self._cells.columns):
                    counts = pl.col(flow).cast(pl.Float64, strict=False).sum()
                    if total := _total_in(dict(self._cells.group_by(name).agg(counts).rows())):
                        self._guess("only", {**only, name: total}, "it is the sum of the others")
                return

    def _owners(self) -> list[str]:
        keys = ("detector", "lane", "vehicle_class")
        return [name for key in keys for name in self._columns.get(key, ())]

    def _stamps(self) -> pl.Expr:
        return joined_stamp(self._columns).alias(ROW)

    def _repeat_count(self, *further: str) -> int:
        keys = self._cells.select(self._stamps(), *self._owners(), *further)
        return len(keys) - keys.n_unique()

    def _are_vehicles(self, gaps_s: pl.Series) -> bool:
        """Rows that count nothing, and follow each other closely or at random."""
        counts = [self._numbers(pattern) for pattern in self._fitting("flow")]
        if gaps_s.is_empty() or not all(map(_numbers_vehicles, counts)):
            return False
        usual_s = float(gaps_s.quantile(0.5, "lower") or 0)
        regular = ((gaps_s / usual_s - 1).abs() <= STAMP_TOLERANCE_SHARE).sum()
        is_random = (
            len(gaps_s) >= LEAST_VEHICLES
            and regular < len(gaps_s) / 2
            and usual_s <= VEHICLE_STEP_S
        )
        is_wide = any(map(is_pattern, self._groups))
        return (usual_s < MIN_INTERVAL_S or is_random) and not (
            is_wide or self._named("travel_time")
        )

    def _find_interval(self) -> None:
        owners, unit = self._owners(), cast(TimeUnit | None, self._keys.get("time_unit"))
        rows = self._cells.select(*owners, self._stamps()).drop_nulls(ROW)
        seconds = {
            stamp: stamp_seconds(start_of(stamp) if self._has_spans else stamp, unit)
            for stamp in rows[ROW].unique()
        }
        times_s = pl.Series(ROW, [seconds[stamp] for stamp in rows[ROW]], pl.Float64)
        span_s = length_s(rows[ROW][0]) if self._has_spans and len(rows) else None
        rows = rows.with_columns(times_s)
        gap_s = pl.col(ROW).diff().over(owners or pl.lit(0))
        gaps_s = rows.sort(ROW).select(gap_s).to_series().drop_nulls()
        usual_s = float(gaps_s.filter(gaps_s > 0).quantile(0.5, "lower") or 60)
        # The spans may be samples, or too few to show a step.
        is_by_span = bool(span_s and not span_s <= usual_s <= span_s + 60)
        usual_s = span_s if span_s and is_by_span else usual_s
        self._interval_s = 5 * round(usual_s / 5) if usual_s > 12 else usual_s
        if self._are_vehicles(gaps_s.filter(gaps_s > 0)):
            del self._keys["stamp"]
            self._guess("per_vehicle", True, "each row seems to be a single vehicle")
            self._guess("interval_s", VEHICLE_STEP_S, "the vehicles are counted over this")
            return
        if usual_s < MIN_INTERVAL_S:
            cause = f"its stamps are {usual_s:g} s apart, but its rows are no single vehicles"
            raise undraftable(self._path, cause)
        if self._interval_s > MAX_INTERVAL_S:
            cause = f"its stamps are {usual_s:g} s apart, over the limit of {MAX_INTERVAL_S} s"
            raise undraftable(self._path, cause)
        for name in self._named("interval_s"):
            lengths_s = self._numbers(name)
            if name in self._cells.columns and (lengths_s == self._interval_s).any():
                self._columns["interval_s"] = [name]
                if lengths_s.n_unique() > 1:
                    self._checks["interval_s"] = "if it is the length of each row's interval"
                return
        why = (
            "the usual time between stamps" if (gaps_s > 0).any() else "one stamp does not show it"
        )
        why = "the length of the first span" if is_by_span else why
        self._guess("interval_s", round(self._interval_s), why)
        phases = rows[ROW] % self._interval_s / self._interval_s
        if (phases != 0).any():
            self._guess("align_stamps", True, "some stamps are off the whole interval")
        if "stamp" in self._checks and (phases > LAST_PART).sum() > LAST_PART * len(phases):
            self._guess("stamp", "end", "times like 07:14 seem to mark the end of their interval")

    def _fitting(self, meaning: str | None) -> list[str]:
        """The columns of numbers that may hold a quantity."""
        is_wide = any(DETECTOR in pattern for pattern in self._groups)
        unfit = words.NOT_TIMED if meaning in ("travel_time", "samples") else words.NOT_MEASURED
        return [
            pattern
            for pattern in self._named(meaning)
            if len(self._numbers(pattern))
            and (DETECTOR in pattern) == is_wide
            and words.is_measured(pattern, unfit)
        ]

    def _find_quantities(self) -> None:
        meanings = [*COUNTED, "queue_veh", "observed_pct"]
        meanings += ["travel_time", "samples"] if self._section_km else []
        for meaning in ["speed"] if "per_vehicle" in self._keys else meanings:
            found = self._fitting(meaning)
            if meaning == "flow" and _meaning(self._title) not in ("speed", "occupancy"):
                # A column like "Trucks" or "Total" counts vehicles.
                classes = [*filter(_is_class, (*self._fitting(None), *self._fitting("lane")))]
                totals = [name for name in self._fitting(None) if words.means_all(_bare(name))]
                rest = [name for name in self._fitting(None) if words.says(name, words.OTHER_CLASS)]
                found += list(dict.fromkeys([*classes, *totals, *rest])) if classes else []
            if found:
                self._choose(meaning, found)
        if not (set(MEASURED) & set(self._columns) or "per_vehicle" in self._keys):
            self._take_any_numbers()
        measured = [name for ours in MEASURED for name in self._columns.get(ours, ())]
        cells = (
            pl.concat([pl.Series(dtype=pl.String), *map(self._values, measured)]).unique().sort()
        )
        odd = cells.filter(cells.str.contains(CODE))
        if codes := [cell for cell in odd if cell.lower() not in NO_VALUE][:10]:
            self._guess("missing", codes, "these are no measurements")

    def _choose(self, meaning: str, found: list[str]) -> None:
        """Takes the column for all traffic, or else those of all vehicle classes."""
        has_lanes = any(LANE in name for name in self._used())
        wants_lanes = has_lanes or (meaning == "flow" and "lane" not in self._columns)
        rivals = [pattern for pattern in found if (LANE in pattern) == wants_lanes] or found
        classes = [pattern for pattern in rivals if _is_class(pattern)]
        whole = [pattern for pattern in rivals if pattern not in classes]
        refuse_directions(self._path, whole or classes)
        flows = [name for ours in FLOWS for name in self._columns.get(ours, ())]
        if meaning == "flow":
            chosen = self._all_traffic(whole, classes)
        elif whole:
            chosen = [max(whole, key=lambda pattern: words.says(pattern, words.TOTAL))]
        elif meaning == "speed" and len(classes) == len(flows):
            by_class = {words.class_in(_bare(pattern)): pattern for pattern in classes}
            chosen = [by_class.get(words.class_in(_bare(flow)), "") for flow in flows]
            chosen = chosen if set(chosen) == set(classes) else classes
        else:
            chosen = classes[:1]
        name = self._in_unit(meaning, max(chosen, key=lambda own: self._numbers(own).sum()))
        self._columns[name] = chosen
        notes = [self._checks.get(name), "they are taken for vehicle classes" * (len(chosen) > 1)]
        if others := [pattern for pattern in found if pattern not in chosen]:
            notes.append(f"or {' or '.join(others[:3])}")
        if meaning == "flow" and set(chosen) & set(classes):
            unknown = [pattern for pattern in self._fitting(None) if pattern not in found]
            notes += [f"add any that is a class too: {', '.join(unknown[:8])}"] * bool(unknown)
        if any(notes):
            self._checks[name] = "; ".join(filter(None, notes))

    def _all_traffic(self, whole: list[str], classes: list[str]) -> list[str]:
        """The columns of counts that hold each vehicle once."""
        if totals := [pattern for pattern in whole if words.says(pattern, words.TOTAL)]:
            return totals[:1]
        sums = {pattern: float(self._numbers(pattern).sum()) for pattern in (*whole, *classes)}
        if total := _total_in(sums):
            return [total]
        if classes and max(sums, key=sums.__getitem__) in classes:
            return [*classes, *whole]  # as with "Count other"
        return [plainest_of(self._path, whole)]

    def _take_any_numbers(self) -> None:
        found = [pattern for pattern in self._named(None) if len(self._numbers(pattern))]
        if not found:
            raise undraftable(self._path, "no column holds measurements")
        found = [pattern for pattern in found if "{" in pattern] or found
        refuse_directions(self._path, found)
        found = [pattern for pattern in found if self._numbers(pattern).n_unique() > 1] or found
        if len(found) > 1:
            cause = f"nothing says what '{found[0]}' and '{found[1]}' measure"
            raise undraftable(self._path, cause)
        meaning = _meaning(self._title)
        if meaning in COUNTED:
            name = self._in_unit(meaning, found[0], f"{found[0]} {self._title}")
            notes = (f"the quantity is taken from '{self._title}'", self._checks.get(name))
            self._checks[name] = "; ".join(filter(None, notes))
        else:
            name = self._in_unit("flow", found[0])
            self._checks[name] = f"the names do not say what is measured: {', '.join(MEASURED)}"
        self._columns[name] = found[:1]

    def _in_unit(self, meaning: str, pattern: str, said: str = "") -> str:
        """rampctl's name for a quantity, by the unit in the column's name, or else by its size."""
        values, network = self._numbers(pattern), self._context.network
        top, said = float(values.quantile(0.9) or 0), said or pattern
        if meaning == "speed":
            if units := [
                key for key, unit in words.UNITS_OF_SPEED.items() if words.says(said, unit)
            ]:
                return units[0]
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
            if "%" in said or self._values(pattern).str.ends_with("%").any():
                return "occupancy_pct"
            name = "occupancy_pct" if (values > 1).any() else "occupancy_fraction"
        elif meaning == "flow":
            if words.says(words.SPEED_BAND.sub("", said), words.HOURLY):
                return "flow_vph"
            is_lane = LANE in pattern or "lane" in self._columns
            lanes = 1 if is_lane else max(link.lanes for link in network.links)
            as_count_vph = top * SECONDS_PER_HOUR / self._interval_s
            name = "flow_vph" if as_count_vph > lanes * BUSY_LANE_VPH[1] else "count"
        else:
            return meaning
        self._guessed_units[meaning] = top, name
        self._checks[name] = f"the unit is a guess, from values up to about {top:g}"
        return name

    def _find_status(self) -> None:
        for pattern in self._named("status"):
            statuses = self._values(pattern).alias("").value_counts(sort=True)[""].to_list()
            good = [status for status in statuses if words.words_of(status) in words.GOOD_STATUSES]
            if good or len(statuses) == 2:
                self._columns["status"] = [pattern]
                why = f"the column holds {', '.join(statuses[:8])}; other rows are left out"
                self._guess("good_status", good or statuses[:1], why)
                return


def plainest_of(path: Path, names: list[str]) -> str:
    """Of names for one quantity, the one that the others only add to, as "volume filled" does."""
    plainest = min(names, key=lambda name: len(words.words_of(name)))
    own = set(words.words_of(plainest).split())
    for other in names:
        theirs = set(words.words_of(other).split())
        is_same_unit = words.says(plainest, words.HOURLY) == words.says(other, words.HOURLY)
        if other != plainest and own & theirs and not own < theirs and is_same_unit:
            cause = f"'{plainest}' and '{other}' may be lanes, vehicle classes or directions"
            raise undraftable(path, cause)
    return plainest


def refuse_directions(path: Path, names: list[str]) -> None:
    by_way = {words.direction_in(_bare(name)): name for name in reversed(names)}
    if len(ways := [name for way, name in by_way.items() if way]) > 1:
        first, second, *_ = sorted(ways, key=names.index)
        cause = f"'{first}' and '{second}' are of two directions, and either may be yours"
        raise undraftable(path, cause)


def quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _total_in(sums: dict[str, float]) -> str | None:
    """The one that is the sum of the others. Of only two, each may be the other's equal."""
    total = max(sums, key=sums.__getitem__)
    is_sum = sum(map(bool, sums.values())) > 2 and 2 * sums[total] == sum(sums.values())
    is_part = words.says(total, words.CLASS_NAMES) or words.SPEED_BAND.search(total)
    return total if is_sum and not is_part else None


def _numbers_vehicles(counts: pl.Series) -> bool:
    """Whether a column is 1 for each vehicle, or their running number."""
    return bool(
        (counts == 1).all() or (len(counts) >= LEAST_VEHICLES and counts.n_unique() == len(counts))
    )


def _bare(pattern: str) -> str:
    return pattern.replace(DETECTOR, " ").replace(LANE, " ")


def _meaning(pattern: str) -> str | None:
    return words.meaning_of(_bare(pattern))


def _is_class(pattern: str) -> bool:
    is_share = "%" in pattern or words.says(pattern, words.SHARE)
    return words.class_in(_bare(pattern)) is not None and not is_share


def labels_of(cells: pl.Series) -> list[str]:
    """A column's values, if it has a few different ones."""
    labels = cells.drop_nulls().unique(maintain_order=True)
    return labels.to_list() if 1 < len(labels) <= MAX_LABELS else []


def undraftable(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: it is in no known format, and no map can be drafted, as {cause}. "
        "Write a map file, and give that as --map."
    )
