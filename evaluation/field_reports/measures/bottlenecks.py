"""Where jams have their heads, over all arms together, and what passes there on each day."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evaluation.field_reports.days.day_store import PERIOD_MIN
from evaluation.field_reports.days.faults import lasting
from evaluation.field_reports.days.stretches import Stretches
from evaluation.field_reports.measures import catalogue as measures
from evaluation.field_reports.measures.catalogue import Key
from motorway.jams import is_jam_head
from motorway.layout.chain import Chain
from motorway.missing import mean_of
from motorway.units import Array, Mask

RECOVERY_KM = 3.0  # within so far, traffic that leaves a bottleneck has gained speed
WANDER_KM = 1.5  # a head that is this near to a bottleneck belongs to it
LEAST_PERIODS, BREAK_PERIODS = 3, 2  # a breakdown's least length, and longest pause
MOST_BOTTLENECKS = 8
HOUR_PERIODS = 60 // PERIOD_MIN


@dataclass(frozen=True)
class ObservedBottleneck:
    name: str
    zone: Mask  # by segment
    outlet: int  # the segment past its usual head

    def measured(self, is_head: Mask, flow_vph: Array) -> dict[Key, float]:
        is_down, out_vph = _broken_down(is_head @ self.zone), flow_vph[:, self.outlet]
        hours_vph = sliding_window_view(out_vph, min(HOUR_PERIODS, len(out_vph))).mean(axis=1)
        values = {
            measures.BREAKDOWNS: np.sum(np.diff(is_down, prepend=False) & is_down),
            measures.BROKEN_DOWN: is_down.sum() * PERIOD_MIN,
            measures.THROUGHPUT: hours_vph.max(),
            measures.DISCHARGE: mean_of(out_vph[is_down].sum(), is_down.sum()),
        }
        return {Key(measure, self.name): float(value) for measure, value in values.items()}


class BottleneckSurvey:
    def __init__(self, stretches: Stretches) -> None:
        self._stretches, count = stretches, stretches.road.segment_count
        chain = Chain(stretches.road)
        onward = [chain.downstream(segment, RECOVERY_KM) or [segment] for segment in range(count)]
        width = max(map(len, onward))
        self._onward = np.array([ahead + ahead[-1:] * (width - len(ahead)) for ahead in onward])
        self._is_near = np.eye(count, dtype=bool)
        for n, near in enumerate(self._is_near):
            near[chain.downstream(n, WANDER_KM) + chain.upstream(n, WANDER_KM)] = True
        self._periods = np.zeros(count)

    def heads(self, speed_kmh: Array) -> Mask:
        """By period and segment: the last that is slow, with a clearly faster road beyond it."""
        ahead_kmh = speed_kmh[:, self._onward].max(axis=2)
        is_held = is_jam_head(speed_kmh, ahead_kmh, self._stretches.road.jam_speed_kmh)
        return is_held & ~is_held[:, self._onward[:, 0]]

    def add(self, speed_kmh: Array) -> None:
        is_head = self.heads(speed_kmh)
        is_near = is_head.astype(float) @ self._is_near.T > 0
        self._periods += (is_head & _broken_down(is_near)).sum(axis=0)

    def found(self) -> list[ObservedBottleneck]:
        """The bottlenecks of all the days that were added, the worst first."""
        found: list[ObservedBottleneck] = []
        is_free, stretches = np.ones(len(self._periods), dtype=bool), self._stretches
        while (left := self._periods * is_free).max() >= LEAST_PERIODS:
            head = int(left.argmax())
            outlet = int(self._onward[head, 0])
            before = stretches.nearest[head, 0]
            after = next(it for it in stretches.nearest[outlet] if it != before)
            name = f"{stretches.station_ids[before]} to {stretches.station_ids[after]}"
            found.append(ObservedBottleneck(name, self._is_near[head] & is_free, outlet))
            is_free = is_free & ~self._is_near[head]
        return found[:MOST_BOTTLENECKS]


def _broken_down(has_head: Mask) -> Mask:
    """By period: a jam has its head here, with short pauses bridged and short jams dropped."""
    margins = [(BREAK_PERIODS + 1,) * 2] + [(0, 0)] * (has_head.ndim - 1)
    is_clear = lasting(~np.pad(has_head, margins), BREAK_PERIODS + 1)
    return lasting(~is_clear[BREAK_PERIODS + 1 : -BREAK_PERIODS - 1], LEAST_PERIODS)
