"""Draws a network's real shape, from its own coordinates: north is up, and there are no tiles."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from evaluation.reports.plots import BLUE, RED
from motorway.files.network import Network
from motorway.files.shapes import on_plane
from motorway.units import Array

ROAD, METERED, RAMP, DETECTOR = "#bbbbbb", RED, "#444444", BLUE
LEAST_HEIGHT_IN, MOST_HEIGHT_IN, MARGIN_IN = 3.0, 11.0, 1.7
LABEL_IN, LEADER_IN = 0.13, 0.25
MAX_LABEL_CHARACTERS = 24


class NetworkMap:
    """It is drawn in inches, like the strip map of `network_diagram` below it."""

    def __init__(self, network: Network, width_in: float) -> None:
        self._network, self._width_in = network, width_in
        lines = {part: np.array(points) for part, points in on_plane(network.shapes).items()}
        every = np.vstack(list(lines.values()))
        size_km, middle = np.maximum(np.ptp(every, axis=0), 0.01), (every.min(0) + every.max(0)) / 2
        self._is_wide = bool(size_km[0] >= size_km[1])
        room_in = np.array([width_in, MOST_HEIGHT_IN]) - 2 * MARGIN_IN
        self._in_per_km = float((room_in / size_km).min())
        self.height_in = max(self._in_per_km * size_km[1] + 2 * MARGIN_IN, LEAST_HEIGHT_IN)
        self._lines = {part: (points - middle) * self._in_per_km for part, points in lines.items()}

    def draw(self, axes: Axes, top_in: float) -> None:
        network, middle = self._network, (self._width_in / 2, top_in - self.height_in / 2)
        lines = {part: points + middle for part, points in self._lines.items()}
        links = {it.id: it for it in network.links}
        metered = {it.id for it in network.origins if it.meter}
        for (kind, name), line in lines.items():
            if kind == "link":
                axes.plot(*line.T, color=ROAD, lw=1.5 + links[name].lanes, zorder=1)
            else:
                is_metered = kind == "origin" and name in metered
                axes.plot(*line.T, color=METERED if is_metered else RAMP, lw=0.9)
        for detector in network.detectors:
            if detector.link and detector.is_station and ("link", detector.link) in lines:
                share = (detector.at_km or 0) / links[detector.link].length_km
                axes.plot(*_at(lines["link", detector.link], share), "o", color=DETECTOR, ms=3)
        starts = {
            links[name].from_node: points
            for (kind, name), points in lines.items()
            if kind == "link"
        }
        labelled_in: list[float] = []
        for origin in sorted(network.origins, key=lambda it: it.meter is None):
            if (line := starts.get(origin.node)) is not None:
                colour, (east, north) = METERED if origin.meter else RAMP, line[-1] - line[0]
                arrow = (3, 0, math.degrees(math.atan2(north, east)) - 90)
                axes.plot(*line[0], marker=arrow, color=colour, ms=8, zorder=3)
                along_in = line[0][0 if self._is_wide else 1]
                if all(abs(along_in - it) >= LABEL_IN for it in labelled_in):
                    labelled_in.append(along_in)
                    self._draw_label(axes, origin.id, line[0], colour)
        self._draw_scale(axes, top_in - self.height_in + 0.25)

    def _draw_label(self, axes: Axes, name: str, point: Array, colour: str) -> None:
        """All labels are parallel, across the road's main direction, so that none cross."""
        x, y = point + ((0, -LEADER_IN) if self._is_wide else (-LEADER_IN, 0))
        style: dict[str, Any] = {"rotation": 90 * self._is_wide, "rotation_mode": "anchor"}
        style |= {"ha": "right", "va": "center", "size": 7.5, "parse_math": False}
        axes.text(x, y, shortened(name), color=colour, **style)

    def _draw_scale(self, axes: Axes, y: float) -> None:
        power = 10 ** math.floor(math.log10(2 / self._in_per_km))
        km = max(digit * power for digit in (1, 2, 5) if digit * power * self._in_per_km <= 2.001)
        end = 0.3 + km * self._in_per_km
        axes.plot((0.3, end), (y, y), color=RAMP, marker="|", lw=1)
        is_on_earth = self._network.shapes[0].lat_lon is not None
        axes.text(end + 0.1, y, f"{km:g} km{'. North is up' * is_on_earth}", size=9, va="center")


def shortened(label: str) -> str:
    is_long = len(label) > MAX_LABEL_CHARACTERS
    return label[: MAX_LABEL_CHARACTERS - 1] + "\N{HORIZONTAL ELLIPSIS}" if is_long else label


def _at(line: Array, share: float) -> Array:
    along = np.cumsum([0, *np.hypot(*np.diff(line, axis=0).T)])
    return np.array([np.interp(share * along[-1], along, it) for it in line.T])
