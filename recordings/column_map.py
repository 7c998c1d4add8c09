"""The map file: how to read a foreign table, and what other formats do not say themselves."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from motorway.errors import suggestion
from motorway.files.network import ZoneName
from motorway.files.yaml_file import FieldError, FileSection
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S
from recordings.times import Stamp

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
MAPPABLE = ("time", "date", "detector", "lane", "interval_s", *NUMBERS, "status")
SUMMED = ("flow_vph", "count", "queue_veh")  # a value for all lanes cannot stand for each
DETECTOR, LANE = "{detector}", "{lane}"


def is_pattern(name: str) -> bool:
    """Whether a name stands for a column of each detector, or of each lane."""
    return DETECTOR in name or LANE in name


class ColumnMap(FileSection):
    columns: dict[str, str] = Field(default_factory=dict)  # our name: the table's
    stamp: Literal["start", "end"] | None = None
    interval_s: float | None = Field(None, ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)
    missing: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # by our name
    good_status: tuple[str, ...] = ()
    bad_status: tuple[str, ...] = ()
    date_format: str | None = None
    timezone: ZoneName | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    align_stamps: bool = False

    detector: str | None = None  # of a table that names none
    drop_unclear_times: bool = False
    sumo_start: Stamp | None = None
    binned_date: Stamp | None = None
    datex_stamp: Literal["start", "end"] = "start"
    probe_interval_s: float | None = Field(None, ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)
    probe_timezone: ZoneName | None = None

    @field_validator("missing", mode="before")
    @classmethod
    def _codes_by_column(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            given = dict.fromkeys(NUMBERS, given)
        return {
            name: [code for code in (codes if isinstance(codes, list) else [codes]) if code]
            for name, codes in given.items()
        }

    @field_validator("good_status", "bad_status", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else [given]

    @field_validator("columns", mode="before")
    @classmethod
    def _quoted(cls, given: Any) -> Any:
        for name, theirs in given.items() if isinstance(given, dict) else ():
            if isinstance(theirs, dict):
                raise FieldError(f'put a name with braces in quotes, like "{DETECTOR}".', name)
        return given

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
    def _whole_stamp(cls, pattern: str) -> str:
        sample = datetime(2026, 3, 25, 16, 30).astimezone()
        try:
            back = datetime.strptime(sample.strftime(pattern), pattern)
        except Exception:  # strptime lets the errors of `re` through
            back = None
        if back is None or back.timetuple()[:5] != sample.timetuple()[:5]:
            raise ValueError("must spell the date and the time, like '%d/%m/%Y %H:%M:%S'.")
        return pattern

    @model_validator(mode="after")
    def _describes_a_table(self) -> Self:
        if not self.columns:
            for key in ("stamp", "align_stamps", "good_status", "bad_status"):
                if getattr(self, key):
                    raise FieldError("this describes a table with 'columns'. Add those.", key)
            return self
        if "time" not in self.columns:
            raise FieldError("no column is named for 'time'. Add it.", "columns")
        self._check_patterns()
        if bool(self.good_status) + bool(self.bad_status) != ("status" in self.columns):
            raise ValueError("a 'status' column goes with either good_status or bad_status.")
        if not set(MEASURED) & set(self.columns):
            raise FieldError(f"no measurements. Add any of {', '.join(MEASURED)}.", "columns")
        for names in QUANTITIES:
            if len(both := [name for name in names if name in self.columns]) > 1:
                raise FieldError(f"give either {' or '.join(both)}, not both.", "columns")
        if len(set(self.columns.values())) < len(self.columns):
            raise FieldError("one of the table's columns is named twice. Keep one.", "columns")
        if self.stamp is None:
            raise ValueError(
                "add 'stamp: start' or 'stamp: end': what the times mark of intervals."
            )
        if (self.interval_s is None) != ("interval_s" in self.columns):
            raise ValueError("give interval_s once: as a number of seconds, or under columns.")
        return self

    def _check_patterns(self) -> None:
        for mark, needing in ((DETECTOR, (*MEASURED, "samples")), (LANE, SUMMED)):
            if not (marked := [name for name, column in self.columns.items() if mark in column]):
                continue
            if mark[1:-1] in self.columns:
                raise FieldError(f"give either a {mark[1:-1]} column or {mark}.", "columns")
            for name, theirs in self.columns.items():
                is_key = name in ("time", "date", "detector", "lane")
                if theirs.count(mark) > (not is_key):
                    raise FieldError(f"'{name}' cannot have {mark} like that.", "columns")
                if name in needing and name not in marked:
                    raise FieldError(f"'{name}' needs {mark}, as '{marked[0]}' has.", "columns")
