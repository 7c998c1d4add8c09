"""Figures that set a model beside the recordings that it should repeat."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from evaluation.reports.plots import (
    BLUE,
    GREY,
    NO_DATA_COLOUR,
    SPEED_COLOURS,
    WIDTH_IN,
    embedded,
    top_speed_kmh,
)
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.equations import model_of
from motorway.units import Array

DIAGRAM_COLUMNS, MAX_DIAGRAMS, MAX_POINTS = 6, 60, 3000
MAX_STATION_LABELS, MAX_TIME_LABELS = 40, 10


def station_maps(
    road: Road, measured_kmh: Array, simulated_kmh: Array, starts: Sequence[str]
) -> str:
    """Rows are periods, in equal stretches that `starts` names; columns are mainline stations."""
    detectors = Detectors(road)
    shown = [n for n in np.argsort(detectors.station_km) if np.isfinite(measured_kmh[:, n]).any()]
    shown = shown or list(np.argsort(detectors.station_km))
    figure = Figure(figsize=(WIDTH_IN, 5.5), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    ticks = np.linspace(0, len(measured_kmh), len(starts), endpoint=False) - 0.5
    step = math.ceil(len(starts) / MAX_TIME_LABELS)
    for axes, title, speed_kmh in zip(
        panels, ("Measured", "Simulated"), (measured_kmh, simulated_kmh), strict=True
    ):
        image = axes.imshow(
            speed_kmh[:, shown].T,
            SPEED_COLOURS,
            vmin=0,
            vmax=top_speed_kmh(road),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        axes.set(title=title, facecolor=NO_DATA_COLOUR)
        axes.set_xticks(ticks[::step], starts[::step], rotation=40, ha="right", fontsize=8)
    step = math.ceil(len(shown) / MAX_STATION_LABELS)
    names = [detectors.mainline_ids[n] for n in shown[::step]]
    panels[0].set_yticks(range(0, len(shown), step), names, fontsize=7, parse_math=False)
    panels[0].set_ylabel("stations, in the direction of travel")
    figure.colorbar(image, ax=panels, label="speed, km/h", pad=0.01)
    return embedded(figure)


def diagrams(road: Road, density: Array, flow_vph: Array) -> str:
    """Each station's readings, with its link's fundamental diagram."""
    detectors, model = Detectors(road), model_of(road)
    shown = [n for n in np.argsort(detectors.station_km) if np.isfinite(density[:, n]).any()]
    rows = max(1, math.ceil(len(shown[:MAX_DIAGRAMS]) / DIAGRAM_COLUMNS))
    height_in = 0.9 + 1.6 * rows
    figure = Figure(figsize=(WIDTH_IN, height_in))
    figure.subplots_adjust(0.07, 0.6 / height_in, 0.99, 1 - 0.3 / height_in, 0.1, 0.4)
    every, along = math.ceil(len(density) / MAX_POINTS), np.linspace(0, 80, 161)
    curves_vph = np.array([model.steady_lane_flow_vph(point, road.parameters) for point in along])
    for place, n in enumerate(shown[:MAX_DIAGRAMS]):
        axes, at = figure.add_subplot(rows, DIAGRAM_COLUMNS, place + 1), detectors.mainline.place[n]
        lane_flow_vph = flow_vph[::every, n] / road.lanes[at]
        axes.plot(density[::every, n], lane_flow_vph, ".", ms=2, color=GREY, alpha=0.5)
        axes.plot(along, curves_vph[:, at], color=BLUE)
        axes.set_title(detectors.mainline_ids[n], fontsize=9, pad=3, parse_math=False)
        axes.set(xlim=(0, 79), ylim=(0, 2700))
        axes.tick_params(labelsize=8, labelleft=place % DIAGRAM_COLUMNS == 0)
    figure.supxlabel("density, veh/km/lane", fontsize=10)
    figure.supylabel("flow, veh/h/lane", fontsize=10, x=0.005)
    return embedded(figure)
