"""Reads each cabinet once, and says what it supports. It writes nothing."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from roadside.meter import Meter, RefusedError, UnreachableError


@dataclass(frozen=True)
class Survey:
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problem: str | None = None  # why it cannot be driven


async def survey(meters: Mapping[str, Meter]) -> dict[str, Survey]:
    try:
        return dict(zip(meters, await asyncio.gather(*map(_one, meters.values())), strict=True))
    finally:
        for it in meters.values():
            it.disconnect()


async def _one(meter: Meter) -> Survey:
    try:
        facts = await meter.survey()
    except UnreachableError as error:
        return Survey(problem=f"unreachable: {error}")
    except RefusedError as error:
        return Survey(problem=f"cannot be driven: {error}")
    if expire_s := meter.traits.expire_s:
        facts["Time-out"] = f"a command expires after {expire_s:g} s"
    return Survey(facts, meter.traits.warnings)
