"""Runs six usual days and a light one under each control, and sums up over the roads."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rampctl
from benchmarks.league import strategy_for
from benchmarks.random_roads.corridor import Corridor
from benchmarks.random_roads.informed import Informed, best_settings
from benchmarks.random_roads.invention import random_corridor
from benchmarks.random_roads.plant import Control, no_control, run
from benchmarks.random_roads.product import FITTED, GIVEN, HISTORY, calibrated, controlled_by
from motorway.units import Array

USUAL_DAYS, LIGHT_DAY, LIGHT_SHARE = range(6), 6, 0.8

Row = dict[str, Any]  # a road's number, whether it is calibrated, and each control's figures


def judge(task: tuple[int, Path, Sequence[str]]) -> Row:
    number, out, names = task
    road, folder = random_corridor(number), out / str(number)
    row: Row = {"road": number, "calibrated": calibrated(road, folder)}
    row["none"] = figures(road, lambda: no_control)
    row["informed"] = figures(road, partial(Informed, road, *best_settings(road)))
    network = folder / (FITTED if row["calibrated"] else GIVEN)
    for name in names:
        with strategy_for(name) as strategy:
            row[name] = figures(road, partial(_product, road, network, strategy))
    return row


def _product(road: Corridor, network: Path, strategy: str) -> Control:
    history = network.with_name(HISTORY)
    return controlled_by(rampctl.Controller(network, history=history, strategy=strategy), road)


def figures(road: Corridor, new_control: Callable[[], Control]) -> dict[str, float]:
    """Each day has a control of its own, which has learnt nothing from the others."""
    days = [run(road, [it], new_control()) for it in USUAL_DAYS]
    values = {
        "delay": [it.delay_veh_h for it in days],
        "overfull_min": [it.overfull_min for it in days],
        "swing_vph": [it.swing_vph for it in days],
        "light_delay": run(road, [LIGHT_DAY], new_control(), LIGHT_SHARE).delay_veh_h,
    }
    return {key: round(float(np.mean(it)), 1) for key, it in values.items()}


def summary(rows: Sequence[Row]) -> dict[str, dict[str, float]]:
    def column(name: str, key: str = "delay") -> Array:
        return np.array([it[name][key] for it in rows])

    none_veh_h = column("none")
    gain_veh_h = (none_veh_h - column("informed")).sum()
    return {
        name: {
            "delay": round(float(column(name).mean()), 1),
            "share_of_informed_gain": round(
                float((none_veh_h - column(name)).sum() / gain_veh_h), 2
            ),
            "roads_5_pct_worse_than_none": int((column(name) > 1.05 * none_veh_h).sum()),
            "light_day_delay": round(float(column(name, "light_delay").mean()), 1),
            "swing_vph": round(float(column(name, "swing_vph").mean())),
            "overfull_min": round(float(column(name, "overfull_min").mean()), 1),
        }
        for name in rows[0]
        if name not in ("road", "calibrated")
    }
