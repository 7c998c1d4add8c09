"""The report's figures, as images that can be embedded in a page."""

import base64
import io
import math

import numpy as np
from matplotlib.figure import Figure

from evaluation.field_reports.analysis import Analysis
from evaluation.field_reports.days.day_store import PERIOD_H, PERIODS
from evaluation.field_reports.days.stretches import ReportedRoute
from evaluation.field_reports.measures.catalogue import DEMAND, TIME_SPENT, Key
from evaluation.field_reports.page.findings import clock

WIDTH_IN = 12
COLOURS = ("#777777", "#0072b2", "#e69f00", "#009e73")
SPEED_COLOURS = "RdYlBu"  # readable with red-green colour blindness
MOST_RAMP_LABELS = 24


def speed_maps(study: Analysis, route: ReportedRoute) -> str:
    """Side by side: of each arm, or in a routine report of each type of day."""
    groups = _groups(study)
    figure = Figure(figsize=(WIDTH_IN, 4.6), layout="constrained")
    all_axes = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    periods = np.round(study.start_h / PERIOD_H).astype(int)
    edges_h = np.arange(periods[0], periods[-1] + 2) * PERIOD_H
    top_kmh = max(float(np.quantile(study.speeds_kmh.of(it), 0.99)) for it in groups)
    top_kmh = max(top_kmh, 1.1 * float(np.median(study.road.parameters.free_speed_kmh)))
    step_h = next(it for it in (0.25, 0.5, 1, 2, 3, 6) if np.ptp(edges_h) / it <= 16 / len(groups))
    ticks_h = np.arange(math.ceil(edges_h[0] / step_h - 1e-6) * step_h, edges_h[-1] + 1e-6, step_h)
    for axes, group in zip(all_axes, groups, strict=True):
        speed_kmh = np.full((PERIODS, len(route.segments)), np.nan)
        speed_kmh[periods] = study.speeds_kmh.of(group)[:, route.segments]
        cells = speed_kmh[periods[0] : periods[-1] + 1].T
        mesh = axes.pcolormesh(
            edges_h, route.edges_km, cells, cmap=SPEED_COLOURS, vmin=0, vmax=top_kmh
        )
        axes.set_title(group, parse_math=False)
        axes.set_xticks(ticks_h, list(map(clock, ticks_h)), fontsize=8)
        axes.set_facecolor("#eeeeee")
    all_axes[0].set_ylabel("km, in the direction of travel")
    ramps = _ramps_km(study, route)
    right = all_axes[-1].secondary_yaxis("right")
    right.set_yticks(list(ramps.values()), list(ramps), fontsize=7, parse_math=False)
    figure.colorbar(mesh, ax=all_axes, label="mean speed, km/h", pad=0.01)
    return embedded(figure)


def time_against_demand(study: Analysis) -> str:
    figure = Figure(figsize=(WIDTH_IN, 3.8), layout="constrained")
    axes = figure.subplots()
    for n, group in enumerate(_groups(study)):
        colour = COLOURS[(n + study.is_routine) % len(COLOURS)]
        for is_upset, marker, label in (
            (False, "o", group),
            (True, "x", f"{group}, with an event"),
        ):
            days = [
                (it.values[Key(DEMAND)], it.values[Key(TIME_SPENT)])
                for it in study.days
                if group == (it.type if study.is_routine else it.arm)
                and bool(it.events) == is_upset
            ]
            if days:
                axes.plot(*np.transpose(days), marker, color=colour, label=label)
    axes.set(xlabel="the day's demand, vehicles", ylabel="time spent, veh·h")
    axes.ticklabel_format(useOffset=False, style="plain")
    for text in figure.legend(loc="outside upper center", ncols=8, frameon=False).get_texts():
        text.set_parse_math(False)
    return embedded(figure)


def _groups(study: Analysis) -> list[str]:
    if study.is_routine:
        return sorted({it.type for it in study.days})
    return [it for it in study.arms if study.samples[0].count(it)]


def _ramps_km(study: Analysis, route: ReportedRoute) -> dict[str, float]:
    """As many as fit, the largest first."""
    road, chosen = study.road, dict[str, float]()
    starts_km = dict(zip(route.segments.tolist(), route.edges_km, strict=False))
    for n in np.argsort(-road.origin_capacity_vph, kind="stable"):
        at_km, apart_km = (
            starts_km.get(road.merge_segment[n]),
            route.edges_km[-1] / MOST_RAMP_LABELS,
        )
        if at_km is not None and all(abs(at_km - it) > apart_km for it in chosen.values()):
            chosen[road.origin_ids[n]] = at_km
    return chosen


def embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
