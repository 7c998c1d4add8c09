"""The map file: how to read a foreign table, and what other formats do not say themselves."""

from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from motorway.errors import suggestion
from motorway.files.network import ZoneName
from motorway.files.yaml_file import FieldError, FileSection
from motorway.readings import MAX_INTERVAL_S, MAX_LANE, MIN_INTERVAL_S
from recordings.times import Stamp, TimeUnit

# The names under which each quantity may be given. They differ in their unit.
QUANTITIES = (
    ("flow_vph", "count"),
    ("speed_kmh", "speed_mph", "speed_m_s"),
    ("occupancy_pct", "occupancy_fraction"),
    ("queue_veh",),
    ("travel_time_s", "travel_time_min"),
)
MEASURED = tuple(name for names in QUANTITIES for name in names)
NUMBERS = (*MEASURED, "samples", "observed_pct")
KEY_COLUMNS = ("time", "date", "detector", "lane", "vehicle_class")
MAPPABLE = (*KEY_COLUMNS, "interval_s", *NUMBERS, "status")
FLOWS, SPEEDS = QUANTITIES[:2]
SUMMED = (*FLOWS, "queue_veh")  # a value for all lanes cannot stand for each
DETECTOR, LANE = "{detector}", "{lane}"
MAX_HEADER_ROWS = 3
STAMP_LISTS = {
    "date": ((3,), "the year, month and day"),
    "time": ((2, 3), "the hour, the minute and perhaps the second"),
}
_NEED_COLUMNS = (
    *("stamp", "align_stamps", "good_status", "bad_status"),
    *("only", "per_vehicle", "lane", "vehicle_class"),
)


def is_pattern(name: str) -> bool:
    """Whether a name stands for a column of each detector, or of each lane."""
    return DETECTOR in name or LANE in name


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class _TableKeys(FileSection):
    """The keys that describe a table. They may differ from one part of a recording to another."""

    columns: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # our name: the table's
    header_rows: int = Field(1, ge=1, le=MAX_HEADER_ROWS)
    only: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # the table's name: its values
    ids: dict[str, str] = Field(default_factory=dict)  # the table's: the network's
    per_vehicle: bool = False
    stamp: Literal["start", "end"] | None = None
    interval_s: float | None = Field(None, ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)
    missing: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # by our name
    good_status: tuple[str, ...] = ()
    bad_status: tuple[str, ...] = ()
    time_unit: TimeUnit | None = None  # of times that are bare numbers
    date_format: str | None = None
    timezone: ZoneName | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    align_stamps: bool = False

    # For a table that has no such column.
    date: Stamp | None = None
    detector: str | None = None
    lane: int | None = Field(None, ge=1, le=MAX_LANE)
    vehicle_class: str | None = None

    @field_validator("missing", mode="before")
    @classmethod
    def _codes_by_column(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            given = dict.fromkeys(NUMBERS, given)
        return {name: [code for code in _as_list(codes) if code] for name, codes in given.items()}

    _statuses = field_validator("good_status", "bad_status", mode="before")(_as_list)

    @field_validator("columns", "only", mode="before")
    @classmethod
    def _one_or_more(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        lists = {name: _as_list(theirs) for name, theirs in given.items()}
        for name, theirs in lists.items():
            if any(isinstance(entry, dict) for entry in theirs):
                raise FieldError(f'put a name with braces in quotes, like "{DETECTOR}".', name)
            if not theirs or not all(isinstance(entry, str | int) for entry in theirs):
                raise FieldError("give a name, or a list of names.", name)
        return lists

    @field_serializer("columns")
    def _as_written(self, columns: dict[str, tuple[str, ...]]) -> dict[str, Any]:
        return {ours: theirs if theirs[1:] else theirs[0] for ours, theirs in columns.items()}

    @field_validator("columns", "missing")
    @classmethod
    def _our_names(cls, given: dict[str, Any]) -> dict[str, Any]:
        for name in given:
            if name not in MAPPABLE:
                hint = suggestion(name, MAPPABLE)
                raise FieldError(f"unknown key '{name}'; rampctl's name goes first. {hint}", name)
        return given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            b"text".decode(name, "replace")
        except (LookupError, UnicodeError):
            raise ValueError(f"'{name}' is not an encoding. Give one like cp1252.") from None
        return name

    @field_validator("date_format")
    @classmethod
    def _whole_stamp(cls, pattern: str, info: ValidationInfo) -> str:
        sample = datetime(2026, 3, 25, 16, 30).astimezone()
        needed = 3 if info.data.get("time_unit") else 5  # a time that is a number has no pattern
        try:
            back = datetime.strptime(sample.strftime(pattern), pattern)
        except Exception:  # strptime lets the errors of `re` through
            back = None
        if back is None or back.timetuple()[:needed] != sample.timetuple()[:needed]:
            raise ValueError("must spell the date and the time, like '%d/%m/%Y %H:%M:%S'.")
        return pattern

    @field_validator("date")
    @classmethod
    def _whole_day(cls, day: datetime) -> datetime:
        if day.tzinfo or day.time() != datetime.min.time():
            raise ValueError("give a day without a time, like 2026-03-05.")
        return day


class Part(_TableKeys):
    """What differs for some files, or for the rows that `only` picks."""

    file: tuple[str, ...] = ()  # names, in which * stands for any text

    _names = field_validator("file", mode="before")(_as_list)

    def covers(self, path: Path) -> bool:
        name, patterns = path.name.casefold(), [given.casefold() for given in self.file or ["*"]]
        return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


class ColumnMap(_TableKeys):
    parts: tuple[Part, ...] = ()

    drop_unclear_times: bool = False
    sumo_start: Stamp | None = None
    binned_date: Stamp | None = None
    datex_stamp: Literal["start", "end"] = "start"
    probe_interval_s: float | None = Field(None, ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)
    probe_timezone: ZoneName | None = None

    @property
    def names_columns(self) -> bool:
        return bool(self.columns) or any(part.columns for part in self.parts)

    @property
    def column_names(self) -> list[str]:
        """The table's names, or patterns for them, that stand under `columns`."""
        return [name for theirs in self.columns.values() for name in theirs]

    def layouts_for(self, path: Path) -> list["ColumnMap"]:
        """The descriptions of a table that may hold for a file. A row goes by the first to fit."""
        layouts = []
        for part in self.parts:
            if part.covers(path):
                layouts.append(self._with(part))
                if part.file and not part.only:  # even if it misspells a column
                    break
        else:
            layouts += [self] if not self.parts or self._is_valid() else []
        return [layout for layout in layouts if layout.columns]

    def general_for(self, path: Path) -> "ColumnMap":
        """The keys for a file in a known format. Those beside `columns` are for another table."""
        layouts = [*(self._with(part) for part in self.parts if part.covers(path)), self]
        return next((layout for layout in layouts if not layout.columns), ColumnMap())

    def date_format_for(self, path: Path) -> str | None:
        """That for a file in a known format. A part may state it for the files that it names."""
        named = (part for part in self.parts if part.file and not part.columns)
        stated = (part.date_format for part in named if part.covers(path))
        return next(filter(None, stated), self.general_for(path).date_format)

    def _with(self, part: Part) -> "ColumnMap":
        stated = {key: getattr(part, key) for key in part.model_fields_set - {"file"}}
        for key in ("columns", "only", "ids"):
            stated[key] = getattr(self, key) | getattr(part, key)
        return self.model_copy(update=stated | {"parts": ()})

    def _measures(self) -> bool:
        return self.per_vehicle or not set(MEASURED).isdisjoint(self.columns)

    def _is_valid(self) -> bool:
        try:
            self._check()
        except ValueError:
            return False
        return True

    @model_validator(mode="after")
    def _describes_tables(self) -> Self:
        if not self.parts:
            self._check()
        for n, part in enumerate(self.parts):
            try:
                self._with(part)._check()
            except ValueError as error:
                raise FieldError(str(error), "parts", n) from None
        return self

    def _check(self) -> None:
        if not self.columns:
            for key in _NEED_COLUMNS:
                if getattr(self, key):
                    raise FieldError("this describes a table with 'columns'. Add those.", key)
            return
        if "time" not in self.columns:
            raise FieldError("no column is named for 'time'. Add it.", "columns")
        self._check_patterns()
        self._check_lists()
        if bool(self.good_status) + bool(self.bad_status) != ("status" in self.columns):
            raise ValueError("a 'status' column goes with either good_status or bad_status.")
        if not self._measures():
            raise FieldError(f"no measurements. Add any of {', '.join(MEASURED)}.", "columns")
        for names in QUANTITIES:
            if len(both := [name for name in names if name in self.columns]) > 1:
                raise FieldError(f"give either {' or '.join(both)}, not both.", "columns")
        if len(set(self.column_names)) < len(self.column_names):
            raise FieldError("one of the table's columns is named twice. Keep one.", "columns")
        for key in ("date", "lane", "vehicle_class"):
            if getattr(self, key) and key in self.columns:
                raise FieldError(f"give {key} once: here, or under columns.", key)
        if self.per_vehicle:
            self._check_vehicles()
        elif self.stamp is None:
            raise ValueError(
                "add 'stamp: start' or 'stamp: end': what the times mark of intervals."
            )
        if (self.interval_s is None) != ("interval_s" in self.columns):
            raise ValueError("give interval_s once: as a number of seconds, or under columns.")

    def _check_patterns(self) -> None:
        pairs = [(ours, name) for ours, theirs in self.columns.items() for name in theirs]
        # Lanes with only speeds or occupancies may have one count for the whole detector.
        by_lane = {ours for ours, name in pairs if LANE in name and ours in MEASURED}
        summed = () if by_lane and by_lane.isdisjoint(SUMMED) else SUMMED
        for mark, needing in ((DETECTOR, (*MEASURED, "samples")), (LANE, summed)):
            if not (marked := [ours for ours, name in pairs if mark in name]):
                continue
            if mark[1:-1] in self.columns:
                raise FieldError(f"give either a {mark[1:-1]} column or {mark}.", "columns")
            for ours, name in pairs:
                if name.count(mark) > (ours not in KEY_COLUMNS):
                    raise FieldError(f"'{ours}' cannot have {mark} like that.", "columns")
                if (ours in needing or ours in marked) and mark not in name:
                    raise FieldError(f"'{ours}' needs {mark}, as '{marked[0]}' has.", "columns")

    def _check_lists(self) -> None:
        class_count = max(len(self.columns.get(name, ())) for name in FLOWS)
        for ours, theirs in self.columns.items():
            if len(theirs) == 1 or ours in (*SUMMED, "detector"):
                continue
            if ours in STAMP_LISTS:
                lengths, parts = STAMP_LISTS[ours]
                if len(theirs) not in lengths:
                    raise FieldError(f"name one column, or those of {parts}.", "columns", ours)
                continue
            if ours not in SPEEDS:
                raise FieldError(f"'{ours}' cannot be summed. Name one column.", "columns", ours)
            if len(theirs) != class_count:
                problem = "several speeds need a count or flow each, in the same order."
                raise FieldError(problem, "columns", ours)

    def _check_vehicles(self) -> None:
        usable = (*KEY_COLUMNS, *SPEEDS, "status")
        for ours, theirs in self.columns.items():
            if ours not in usable or any(map(is_pattern, theirs)):
                raise FieldError(f"a single vehicle has no '{ours}'. Remove it.", "columns", ours)
