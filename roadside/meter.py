"""A field controller's meter, whatever protocol it speaks."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import Protocol

from motorway.readings import Reading

NEVER_EXPIRES = (
    "its commands never expire, so a killed driver would leave it on an old rate. Set expire_s"
)


class UnreachableError(Exception):
    """The cabinet gave no usable answer. A command may or may not have reached it."""


class RefusedError(Exception):
    """The cabinet answered, and does not do what was asked."""


class Action(Enum):
    METER = auto()
    REST_IN_GREEN = auto()  # nobody is held back. A cabinet that cannot rest shows the rate
    STOP = auto()


@dataclass(frozen=True)
class Command:
    action: Action
    rate_vph: float = 0  # of all lanes together
    vehicles_per_green: int = 1


class Source(Enum):
    """Whom the cabinet obeys."""

    CENTRE = auto()
    CABINET = auto()
    MANUAL = auto()
    PARTLY_MANUAL = auto()  # the other lanes still take commands


@dataclass(frozen=True)
class SignalStatus:
    """What the signal really does. None stands for what the cabinet does not tell."""

    source: Source | None = None
    metering: bool | None = None
    rate_vph: float | None = None
    remark: str = ""
    is_left_over: bool = False  # it still runs on a command that no driver renews

    @property
    def is_manual(self) -> bool:
        return self.source in (Source.MANUAL, Source.PARTLY_MANUAL)

    def matches(self, command: Command | None) -> bool:
        if command is None or self.source != Source.CENTRE:
            return False
        is_near = abs((self.rate_vph or 0) - command.rate_vph) <= 1
        return is_near and self.metering == (command.action != Action.STOP)


@dataclass
class CabinetSettings:
    """What a cabinet has told of its settings."""

    expire_s: float | None = None  # how long a command lasts there, if it ever ends
    settle_s: float = 0  # how long it may take to act on a command
    warnings: list[str] = field(default_factory=list)


class CabinetMeter(Protocol):
    """Any call that reaches the cabinet may raise UnreachableError or RefusedError."""

    settings: CabinetSettings

    @property
    def may_be_watched(self) -> bool:
        """Whether it may be read while we do not command it."""

    async def read(self) -> SignalStatus: ...

    async def command(self, command: Command) -> str:
        """Call `read` first. Returns what had to change for the cabinet to accept it, if any."""

    async def hand_back(self) -> None:
        """Withdraws our command, so that the cabinet runs its own plan."""

    async def readings(self, end: datetime, interval_s: float) -> list[Reading]:
        """Its detectors' readings for the interval that has just ended."""

    async def survey(self) -> dict[str, str]:
        """Describes what the cabinet supports, for `--check`. It writes nothing."""

    def disconnect(self) -> None:
        """Any later call connects again."""
