"""The report's figures, as images that can be embedded in a page."""

import math

import numpy as np
from matplotlib.figure import Figure

from evaluation.field_reports.analysis import Analysis
from evaluation.field_reports.days.day_store import PERIOD_H, PERIODS
from evaluation.field_reports.days.stretches import ReportedRoute
from evaluation.field_reports.measures.catalogue import DEMAND, TIME_SPENT, Key
from evaluation.field_reports.page.findings import clock
from evaluation.reports import plots

ARM_COLOURS = plots.GREY, plots.BLUE, plots.ORANGE, plots.GREEN
MOST_RAMP_LABELS = 24


def speed_maps(analysis: Analysis, route: ReportedRoute) -> str:
    """A map of mean speeds for each arm or, in a routine report, for each type of day."""
    groups = _groups(analysis)
    figure = Figure(figsize=(plots.WIDTH_IN, 4.6), layout="constrained")
    all_axes = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    periods = np.round(analysis.start_h / PERIOD_H).astype(int)
    edges_h = np.arange(periods[0], periods[-1] + 2) * PERIOD_H
    top_kmh = max(float(np.quantile(analysis.speeds_kmh.of(name), 0.99)) for name in groups)
    top_kmh = max(top_kmh, plots.top_speed_kmh(analysis.road))
    step_h = next(
        hours for hours in (0.25, 0.5, 1, 2, 3, 6) if np.ptp(edges_h) / hours <= 16 / len(groups)
    )
    ticks_h = np.arange(math.ceil(edges_h[0] / step_h - 1e-6) * step_h, edges_h[-1] + 1e-6, step_h)
    for axes, group in zip(all_axes, groups, strict=True):
        speed_kmh = np.full((PERIODS, len(route.segments)), np.nan)
        speed_kmh[periods] = analysis.speeds_kmh.of(group)[:, route.segments]
        cells = speed_kmh[periods[0] : periods[-1] + 1]
        mesh = plots.draw_speeds(axes, edges_h, route.edges_km, cells, top_kmh)
        axes.set_title(group, parse_math=False)
        axes.set_xticks(ticks_h, list(map(clock, ticks_h)), fontsize=8)
    all_axes[0].set_ylabel("km, in the direction of travel")
    segments = route.segments.tolist()
    plots.label_origins(all_axes[-1], analysis.road, segments, route.edges_km, MOST_RAMP_LABELS)
    figure.colorbar(mesh, ax=all_axes, label="mean speed, km/h", pad=0.01)
    return plots.embedded(figure)


def time_against_demand(analysis: Analysis) -> str:
    figure = Figure(figsize=(plots.WIDTH_IN, 3.8), layout="constrained")
    axes = figure.subplots()
    for n, group in enumerate(_groups(analysis)):
        colour = ARM_COLOURS[(n + analysis.is_routine) % len(ARM_COLOURS)]
        for has_event, marker, label in (
            (False, "o", group),
            (True, "x", f"{group}, with an event"),
        ):
            days = [
                (day.values[Key(DEMAND)], day.values[Key(TIME_SPENT)])
                for day in analysis.days
                if group == (day.type if analysis.is_routine else day.arm)
                and bool(day.events) == has_event
            ]
            if days:
                axes.plot(*np.transpose(days), marker, color=colour, label=label)
    axes.set(xlabel="the day's demand, vehicles", ylabel="time spent, veh·h")
    axes.ticklabel_format(useOffset=False, style="plain")
    for text in figure.legend(loc="outside upper center", ncols=8, frameon=False).get_texts():
        text.set_parse_math(False)
    return plots.embedded(figure)


def _groups(analysis: Analysis) -> list[str]:
    if analysis.is_routine:
        return sorted({it.type for it in analysis.days})
    return [it for it in analysis.arms if analysis.samples[0].count(it)]
