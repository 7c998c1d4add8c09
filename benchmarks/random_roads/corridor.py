"""The truth about a corridor: its layout, its physics and its usual peak."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from motorway.units import Array, Mask

CELL_KM = 0.5
SLOWEST_VPH, FASTEST_VPH = 240, 1200  # of a meter that holds traffic
RAMP_CAPACITY_VPH = 1800.0


class Link(NamedTuple):
    cells: int
    lanes: int
    capacity_vph_lane: float
    capacity_factor: float = 1.0


class Ramp(NamedTuple):
    cell: int  # that it joins, which is the first of a link
    peak_vph: float
    room_veh: int
    is_metered: bool = True


@dataclass(frozen=True)
class Corridor:
    """Its arrays have a value per cell, or per ramp."""

    number: int  # seeds the luck of its days
    links: tuple[Link, ...]
    ramps: tuple[Ramp, ...]
    exit_shares: dict[int, float]  # by the cell at whose end they leave
    stations: tuple[int, ...]  # their cells
    main_peak_vph: float
    peak_min: float
    free_speed_kmh: float
    jam_density_veh_km_lane: float
    capacity_drop: float
    ramp_share_of_drop: float  # that goes if nobody merges
    shape: float  # of the Weibull risk
    interval_s: int
    has_speeds: bool
    loop_length_m: float

    @cached_property
    def cell_count(self) -> int:
        return sum(it.cells for it in self.links)

    @cached_property
    def lanes(self) -> Array:
        return np.array([link.lanes for link in self.links for _ in range(link.cells)])

    @cached_property
    def capacity_vph(self) -> Array:
        by_link = [
            link.capacity_vph_lane * link.lanes * link.capacity_factor for link in self.links
        ]
        return np.repeat(by_link, [it.cells for it in self.links])

    @cached_property
    def staying(self) -> Array:
        return np.array([1 - self.exit_shares.get(it, 0) for it in range(self.cell_count)])

    @cached_property
    def ramp_cells(self) -> Array:
        return np.array([it.cell for it in self.ramps])

    @cached_property
    def ramp_peak_vph(self) -> Array:
        return np.array([it.peak_vph for it in self.ramps])

    @cached_property
    def room_veh(self) -> Array:
        return np.array([it.room_veh for it in self.ramps])

    @cached_property
    def is_metered(self) -> Mask:
        return np.array([it.is_metered for it in self.ramps])

    @cached_property
    def joins(self) -> Array:
        """Ramp x cell."""
        return np.eye(self.cell_count)[self.ramp_cells]

    @cached_property
    def is_merge(self) -> Mask:
        return self.joins.sum(axis=0) > 0

    @cached_property
    def is_bottleneck(self) -> Mask:
        return self.is_merge | (np.diff(self.lanes, prepend=self.lanes[0]) < 0)

    @cached_property
    def peak_vph(self) -> Array:
        """The flows of a usual peak, if nothing held it up."""
        flows_vph, joining_vph = [self.main_peak_vph], self.ramp_peak_vph @ self.joins
        for cell in range(1, self.cell_count):
            flows_vph.append(flows_vph[-1] * self.staying[cell - 1] + joining_vph[cell])
        return np.array(flows_vph)

    @cached_property
    def peak_load(self) -> float:
        """Of the busiest bottleneck, as a share of its capacity."""
        return (self.peak_vph / self.capacity_vph)[self.is_bottleneck].max()
