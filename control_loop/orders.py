"""What operators have told the loop. Times are on the road's clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

from direct_control.rates import Override
from motorway.physics.incidents import Incident
from motorway.vectors import NO_SPEED_LIMIT_KMH


@dataclass(frozen=True)
class SignOrder:
    limit_kmh: float | None  # None keeps it blank
    until: datetime | None = None


@dataclass(frozen=True)
class Orders:
    incidents: tuple[Incident, ...] = ()
    overrides: Mapping[str, Override] = field(default_factory=dict)  # by ramp
    failed_detectors: frozenset[str] = frozenset()
    shadow: bool = False  # another system controls the road
    signs: Mapping[str, SignOrder] = field(default_factory=dict)

    @property
    def closed_ramps(self) -> list[str]:
        return [ramp for ramp, it in self.overrides.items() if it.rate_vph == 0]

    @property
    def limits_kmh(self) -> dict[str, float]:
        return {sign: it.limit_kmh or NO_SPEED_LIMIT_KMH for sign, it in self.signs.items()}

    def standing_at(self, time: datetime) -> Self:
        def stands(order: Incident | Override | SignOrder) -> bool:
            return order.until is None or time < order.until

        return replace(
            self,
            incidents=tuple(filter(stands, self.incidents)),
            overrides={ramp: order for ramp, order in self.overrides.items() if stands(order)},
            signs={sign: order for sign, order in self.signs.items() if stands(order)},
        )
