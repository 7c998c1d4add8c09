"""Reads each cabinet once, and says what it supports. It writes nothing."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from roadside.meter import CabinetMeter, RefusedError, UnreachableError


@dataclass(frozen=True)
class CabinetSurvey:
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problem: str | None = None  # why it cannot be driven


async def survey(meters: Mapping[str, CabinetMeter]) -> dict[str, CabinetSurvey]:
    try:
        return dict(
            zip(meters, await asyncio.gather(*map(_survey_one, meters.values())), strict=True)
        )
    finally:
        for meter in meters.values():
            meter.disconnect()


async def _survey_one(meter: CabinetMeter) -> CabinetSurvey:
    try:
        facts = await meter.survey()
    except UnreachableError as error:
        return CabinetSurvey(problem=f"unreachable: {error}")
    except RefusedError as error:
        return CabinetSurvey(problem=f"cannot be driven: {error}")
    if expire_s := meter.settings.expire_s:
        facts["Time-out"] = f"a command expires after {expire_s:g} s"
    return CabinetSurvey(facts, meter.settings.warnings)
