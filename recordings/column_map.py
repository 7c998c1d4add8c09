"""The map file: how to read a foreign table, and what other formats do not say themselves."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from motorway.errors import suggestion
from motorway.files.network import ZoneName
from motorway.files.yaml_file import FieldError, Section
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S
from recordings.times import Stamp

# The spellings of each quantity, which differ in their unit.
QUANTITIES = (
    ("flow_vph", "count"),
    ("speed_kmh", "speed_mph", "speed_m_s"),
    ("occupancy_pct", "occupancy_fraction"),
    ("queue_veh",),
)
MEASURED = tuple(name for names in QUANTITIES for name in names)
MAPPABLE = ("time", "date", "detector", "lane", "interval_s", *MEASURED, "observed_pct")


class ColumnMap(Section):
    columns: dict[str, str] = Field(default_factory=dict)  # our name: the table's
    stamp: Literal["start", "end"] | None = None
    interval_s: float | None = Field(None, ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)
    missing: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # by our name
    date_format: str | None = None
    timezone: ZoneName | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    align_stamps: bool = False

    drop_unclear_times: bool = False
    sumo_start: Stamp | None = None
    binned_date: Stamp | None = None
    datex_stamp: Literal["start", "end"] = "start"

    @field_validator("missing", mode="before")
    @classmethod
    def _codes_by_column(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            given = dict.fromkeys((*MEASURED, "observed_pct"), given)
        return {
            name: [it for it in (codes if isinstance(codes, list) else [codes]) if it]
            for name, codes in given.items()
        }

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
            for key in ("stamp", "interval_s", "align_stamps"):
                if getattr(self, key):
                    raise FieldError("this describes a table with 'columns'. Add those.", key)
            return self
        for name in ("time", "detector"):
            if name not in self.columns:
                raise FieldError(f"no column is named for '{name}'. Add it.", "columns")
        if not set(MEASURED) & set(self.columns):
            raise FieldError(f"no measurements. Add any of {', '.join(MEASURED)}.", "columns")
        for names in QUANTITIES:
            if len(both := [it for it in names if it in self.columns]) > 1:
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
