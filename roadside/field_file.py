"""The file of `rampctl field`: which cabinet drives which ramp."""

import ipaddress
import os
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from motorway.errors import InputError, suggestion
from motorway.files.yaml_file import FieldError, FileSection
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S
from roadside.ntcip_objects import OBJECTS, RAMP_METER_ROOT

SHORTEST_PASSPHRASE = 8  # RFC 3414, section 11.2
STATION = "station"  # the mainline averages of NTCIP 1207


def _host(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        labels = host.removesuffix(".").split(".")
        if labels[-1].isdigit() or not all(re.fullmatch(r"[\w-]{1,63}", it) for it in labels):
            raise ValueError("write an IP address or a host name, with no port.") from None
    return host.lower()


def _oid(oid: str) -> str:
    if not re.fullmatch(r"\.?1\.3(\.\d{1,9})+", oid):
        raise ValueError(f"'{oid}' is no OID. Write it in full, like {RAMP_METER_ROOT}.")
    return oid.lstrip(".")


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name):  # it may be the secret, so it is not repeated
        raise ValueError("give the name of an environment variable, not the secret itself.")
    return name


def _distinct(numbers: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(numbers)) < len(numbers):
        raise ValueError("a number is given twice. Keep one.")
    return numbers


_AS_LIST = BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given)
_NOT_EMPTY = Field(min_length=1)
Oid = Annotated[str, AfterValidator(_oid)]
Variable = Annotated[str, AfterValidator(_variable)]
Rows = Annotated[
    tuple[Annotated[int, Field(ge=1, le=255)], ...], _NOT_EMPTY, _AS_LIST, AfterValidator(_distinct)
]
Inputs = Annotated[
    tuple[Annotated[int, Field(ge=0, le=31)], ...], _NOT_EMPTY, _AS_LIST, AfterValidator(_distinct)
]


class _Entry(FileSection):
    host: Annotated[str, AfterValidator(_host)]
    port: int = Field(ge=1, le=65535)
    wait_s: float = Field(4, ge=0.05, le=60)  # for an answer
    expire_s: int | None = Field(None, ge=1, le=3600)  # None leaves the cabinet's own time-out

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class NtcipEntry(_Entry):
    protocol: Literal["ntcip1207"]
    lanes: Rows
    version: Literal["1", "2c", "3"] = "1"
    community_env: Variable | None = None
    user: str | None = Field(None, max_length=32)
    auth: Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"] = "sha"
    auth_env: Variable | None = None
    privacy: Literal["des", "aes", "aes192", "aes256"] = "aes"
    privacy_env: Variable | None = None
    when_off: Literal["dark", "green"] = "dark"
    when_resting: Literal["green", "meter"] = "green"
    root_oid: Oid = RAMP_METER_ROOT
    oids: dict[str, Oid] = Field(default_factory=dict)
    scales: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    # Each detector's sensor zones in NTCIP 1209, by lane. None stands for the station's averages.
    detectors: dict[str, Rows | None] = Field(default_factory=dict)

    @field_validator("version", mode="before")
    @classmethod
    def _usual_spellings(cls, given: object) -> str:
        version = str(given).lower().removeprefix("v")
        return "2c" if version == "2" else version

    @field_validator("detectors", mode="before")
    @classmethod
    def _station_has_no_zones(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        for name, zones in given.items():
            if not zones:
                raise FieldError(f"list its zones, like [1, 2], or write {STATION}.", name)
        return {name: None if zones == STATION else zones for name, zones in given.items()}

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        user_keys = ("user", "auth_env", "auth", "privacy_env", "privacy")
        needed = ["user", "auth_env"] if self.version == "3" else ["community_env"]
        for key in ("community_env",) if self.version == "3" else user_keys:
            if key in self.model_fields_set:
                raise FieldError(f"version {self.version} has none. Check 'version'.", key)
        if "privacy" in self.model_fields_set:
            needed.append("privacy_env")
        for key in needed:
            if getattr(self, key) is None:
                raise FieldError(f"SNMP version {self.version} needs it here. Add it.", key)
        measures = [name for name, definition in OBJECTS.items() if definition.scale]
        for key, known in (("oids", list(OBJECTS)), ("scales", measures)):
            for name in getattr(self, key).keys() - known:
                raise FieldError(f"no such object. {suggestion(name, known)}", key, name)
        return self

    def outputs(self) -> list[str]:
        return [f"lane {it}" for it in self.lanes]

    def secret(self, key: str) -> bytes | None:
        """Reads the secret from the environment variable that the entry's `key` names."""
        if (name := getattr(self, key)) is None:
            return None
        if not (secret := os.environ.get(name)):
            raise InputError(f"{key}: the environment variable {name} is not set. Set it.")
        if self.version == "3" and len(secret) < SHORTEST_PASSPHRASE:
            raise InputError(f"{key}: {name} needs {SHORTEST_PASSPHRASE} characters or more.")
        return os.fsencode(secret)


class NatchEntry(_Entry):
    protocol: Literal["natch"]
    meter: int = Field(ge=0, le=3)
    vehicles_per_cycle: int = Field(1, ge=1, le=4)
    manual_pin: int | None = Field(None, ge=1, le=104)  # the police panel's switch
    detectors: dict[str, Inputs] = Field(default_factory=dict)

    def outputs(self) -> list[str]:
        return [f"meter {self.meter}"]


PROTOCOLS: dict[str, type[NtcipEntry | NatchEntry]] = {"ntcip1207": NtcipEntry, "natch": NatchEntry}


def _by_protocol(given: Any) -> NtcipEntry | NatchEntry:
    if not isinstance(given, dict):
        raise ValueError("should be a mapping of 'key: value' pairs.")
    if (protocol := str(given.get("protocol"))) not in PROTOCOLS:
        raise FieldError(f"write {' or '.join(PROTOCOLS)}.", "protocol")
    return PROTOCOLS[protocol].model_validate(given)


Entry = Annotated[NtcipEntry | NatchEntry, BeforeValidator(_by_protocol)]


class FieldFile(FileSection):
    format: Literal["1"] = "1"
    network: str
    meters: dict[str, Entry] = Field(min_length=1)
    poll_s: float = Field(0.5, ge=0.01, le=30)  # between calls to the service
    refresh_s: float = Field(5, ge=0.01, le=300)  # between visits to a cabinet, if nothing changes
    patience_s: float = Field(15, gt=0, le=600)  # with a service that does not answer
    interval_s: int = Field(30, ge=MIN_INTERVAL_S, le=MAX_INTERVAL_S)  # of our own feed

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.patience_s < 2 * self.poll_s:
            raise FieldError("one late answer would end it. Give twice poll_s.", "patience_s")
        owners: dict[str, str] = {}
        for ramp, entry in self.meters.items():
            outputs = [f"{output} at {entry.address}" for output in entry.outputs()]
            for thing in (*outputs, *(f"the detector {name}" for name in entry.detectors)):
                if (owner := owners.setdefault(thing, ramp)) != ramp:
                    raise FieldError(f"{owner} has {thing} too. Give it to one.", "meters", ramp)
        return self
