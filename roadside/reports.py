"""What the driver tells the service of each meter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from roadside.meter import Showing

LONGEST_MESSAGE = 300


class State(StrEnum):
    COMMANDED = "commanded"
    LOCAL = "local"
    MANUAL = "manual"
    REFUSED = "refused"
    UNREACHABLE = "unreachable"


@dataclass(frozen=True)
class Report:
    state: State
    showing: Showing
    why: str = ""
    warnings: tuple[str, ...] = ()

    def warning_of(self, warnings: Sequence[str]) -> "Report":
        return self if self.state == State.UNREACHABLE else replace(self, warnings=tuple(warnings))

    @property
    def is_trouble(self) -> bool:
        return bool(self.warnings) or self.state not in (State.COMMANDED, State.LOCAL)

    @property
    def message(self) -> str:
        parts = filter(None, (self.why, self.showing.remark, *self.warnings))
        return "; ".join(parts)[:LONGEST_MESSAGE]

    def as_json(self) -> dict[str, Any]:
        shown = {"metering": self.showing.metering, "rate_vph": self.showing.rate_vph}
        return {"state": self.state.value, **shown, "message": self.message}
