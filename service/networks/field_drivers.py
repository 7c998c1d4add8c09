"""Which field driver holds each ramp, and what it last saw there. Times are on the wall clock.

Only a change of holder is stored. After a restart or a takeover, each stored claim runs for its
whole length again, so it cannot end here before it has ended for its driver.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

from pydantic import BaseModel, TypeAdapter

from service.schemas.field import FieldIn, MeterReportIn


class ClaimTerms(BaseModel, frozen=True):
    driver: str
    hold_s: float


@dataclass(frozen=True)
class Claim:
    """One that has run out stays until another driver takes the ramp: its driver is silent."""

    terms: ClaimTerms
    until_s: float
    is_inherited: bool = False  # from before a restart, and not yet renewed
    report: MeterReportIn | None = None
    fresh_until_s: float = -math.inf

    def fresh_report(self, now_s: float) -> MeterReportIn | None:
        return self.report if now_s < self.fresh_until_s else None


_STORED = TypeAdapter(dict[str, ClaimTerms])


class FieldDrivers:
    def __init__(self, stored: str | None = None, now_s: float = 0) -> None:
        # Replaced, never changed, since other threads read it.
        self.claims = {
            ramp: Claim(terms, now_s + terms.hold_s, is_inherited=True)
            for ramp, terms in _STORED.validate_json(stored or "{}").items()
        }
        self.note_stored()

    def document(self) -> str | None:
        terms = {ramp: it.terms for ramp, it in self.claims.items()}
        return _STORED.dump_json(terms).decode() if terms else None

    def note_stored(self) -> None:
        self._stored = {ramp: it.terms for ramp, it in self.claims.items()}

    def is_stored(self, ramp: str) -> bool:
        """Whether a successor would know of its present claim."""
        return self._stored.get(ramp) == self.claims[ramp].terms

    def holder(self, ramp: str, now_s: float) -> str | None:
        claim = self.claims.get(ramp)
        return claim.terms.driver if claim and now_s < claim.until_s else None

    def claim(self, given: FieldIn, meters: Collection[str], now_s: float) -> list[str]:
        """Returns the ramps that are new to this driver."""
        terms, until_s = ClaimTerms(driver=given.driver, hold_s=given.hold_s), now_s + given.hold_s
        claims, taken = dict(self.claims), []
        for report in given.meters:
            if report.ramp not in meters or self.holder(report.ramp, now_s) not in (
                None,
                given.driver,
            ):
                continue
            if (last := claims.get(report.ramp)) is None or last.terms.driver != given.driver:
                taken.append(report.ramp)
                last = Claim(terms, until_s)
            latest = (report, until_s) if report.state else (last.report, last.fresh_until_s)
            claims[report.ramp] = Claim(terms, until_s, False, *latest)
        self.claims = claims
        return taken

    def release(self, driver: str, ramps: Collection[str] = ()) -> list[str]:
        """All of the driver's, if none is named. Returns those that it held."""
        own = [ramp for ramp, it in self.claims.items() if it.terms.driver == driver]
        released = [ramp for ramp in own if ramp in ramps or not ramps]
        self.keep_only(self.claims.keys() - released)
        return released

    def forget(self, driver: str, now_s: float) -> None:
        """Drops its claims that have run out. It may still be acting on any other."""
        ended = [ramp for ramp in self.claims if self.holder(ramp, now_s) is None]
        if ended:
            self.release(driver, ended)

    def keep_only(self, ramps: Collection[str]) -> None:
        self.claims = {ramp: it for ramp, it in self.claims.items() if ramp in ramps}

    def applied_vph(self, now_s: float) -> dict[str, float | None]:
        """As in a batch: None is a dark signal, and what is unknown is left out."""
        reports = (it.fresh_report(now_s) for it in self.claims.values())
        return {
            report.ramp: None if report.metering is False else report.rate_vph
            for report in reports
            if report and report.state != "unreachable"
            if report.metering is False or report.rate_vph is not None
        }
