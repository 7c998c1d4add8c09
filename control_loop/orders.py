"""What operators have told the loop. Times are on the feed's clock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

from direct_control.rates import Override
from motorway.physics.incidents import Incident


@dataclass(frozen=True)
class Orders:
    incidents: tuple[Incident, ...] = ()
    overrides: Mapping[str, Override] = field(default_factory=dict)  # by ramp
    failed_detectors: frozenset[str] = frozenset()
    shadow: bool = False  # another system controls the road

    @property
    def closed_ramps(self) -> list[str]:
        return [ramp for ramp, it in self.overrides.items() if it.rate_vph == 0]

    def standing_at(self, time: datetime) -> Self:
        def stands(order: Incident | Override) -> bool:
            return order.until is None or time < order.until

        return replace(
            self,
            incidents=tuple(filter(stands, self.incidents)),
            overrides={ramp: it for ramp, it in self.overrides.items() if stands(it)},
        )
