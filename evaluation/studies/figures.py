"""The figures of a comparison."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from evaluation.reports.plots import COLOURS, SPEED_COLOURS, WIDTH_IN, embedded
from evaluation.scenarios.scenario import Scenario
from evaluation.studies.ranking import Entry, ranked

MAP_COLUMNS, MOST_BARS = 4, 30


def savings(entries: Sequence[Entry]) -> str:
    shown, baseline = ranked(entries)[:MOST_BARS], entries[0]
    figure = Figure(figsize=(WIDTH_IN, 1 + 0.26 * len(shown)), layout="constrained")
    axes, changes = figure.subplots(), [it.against(baseline) for it in shown]
    errors = [it.half_width or np.nan for it in changes]
    axes.barh(
        range(len(shown)), [it.mean for it in changes], xerr=errors, color=COLOURS[2], capsize=2
    )
    axes.set_yticks(range(len(shown)), [it.label[:70] for it in shown], parse_math=False)
    axes.set_xlabel(f"total time spent against {baseline.label}, veh·h", parse_math=False)
    axes.axvline(0, color="black", lw=0.8)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    return embedded(figure)


def speed_maps(scenario: Scenario, entries: Sequence[Entry]) -> str:
    """The first seed of each strategy, with its best settings."""
    best = {it.strategy: it for it in reversed(ranked(entries))}
    shown, road = [best[it] for it in dict.fromkeys(it.strategy for it in entries)], scenario.road
    columns = min(len(shown), MAP_COLUMNS)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(WIDTH_IN, 0.4 + 2.7 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    edges_km = np.concatenate([[0], np.cumsum(road.length_km)])
    top_kmh = 1.1 * float(np.median(road.parameters.free_speed_kmh))
    for axes, entry in zip(panels, shown, strict=False):
        speed_kmh = np.array(entry.outcomes[0]["speed_kmh"])
        edges_min = np.linspace(0, scenario.duration_s / 60, len(speed_kmh) + 1)
        mesh = axes.pcolormesh(
            edges_min, edges_km, speed_kmh.T, cmap=SPEED_COLOURS, vmin=0, vmax=top_kmh
        )
        axes.set_title(entry.strategy, fontsize=10, parse_math=False)
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    figure.supxlabel("minutes", fontsize=10)
    figure.supylabel("km, in the direction of travel", fontsize=10)
    figure.colorbar(mesh, ax=panels.tolist(), label="speed, km/h", pad=0.01, aspect=15 * rows)
    return embedded(figure)
