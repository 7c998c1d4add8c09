"""Draws the README's picture: the speed maps of the three runs of `rampctl demo`.

python -m benchmarks.readme_figure
"""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from evaluation.reports.plots import SPEED_COLOURS
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate
from evaluation.trace import Trace
from motorway.layout.road import Road
from motorway.units import SECONDS_PER_HOUR

OUT = Path(__file__).parents[1] / "docs" / "speed-maps.png"
TITLES = {"none": "No control", "alinea": "ALINEA", "hierarchical": "Hierarchical"}
TOP_SPEED_KMH = 110
PALETTE_COLOURS = 256  # a palette keeps the file small


def speed_maps(road: Road, traces: list[Trace]) -> Figure:
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    panels = figure.subplots(1, len(traces), sharey=True, gridspec_kw={"wspace": 0.05})
    edges_km = np.cumsum([0, *road.length_km])
    for axes, trace in zip(panels, traces, strict=True):
        edges_h = np.cumsum([0, *trace.interval_s]) / SECONDS_PER_HOUR
        mesh = axes.pcolormesh(
            edges_h, edges_km, trace.speed_kmh.T, cmap=SPEED_COLOURS, vmin=0, vmax=TOP_SPEED_KMH
        )
        axes.set_title(f"{TITLES[trace.name]}: {trace.criteria.tts_veh_h:,.0f} veh·h", fontsize=12)
        axes.set(xlabel="hours", xticks=range(round(edges_h[-1]) + 1))
    panels[0].set_ylabel("km, in the direction of travel")
    figure.colorbar(mesh, ax=panels, label="speed, km/h", pad=0.015)
    return figure


def save(figure: Figure, path: Path) -> None:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=150)
    image = Image.open(drawn).convert("RGB")
    image.quantize(PALETTE_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    ring = load_scenario("ring")
    save(speed_maps(ring.road, [simulate(ring, name, {}, seed=0) for name in TITLES]), OUT)
    print(f"{OUT}: {OUT.stat().st_size / 1000:.0f} kB")
