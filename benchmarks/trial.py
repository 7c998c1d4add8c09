"""Whether the intervals of `rampctl report` are honest, on simulated days with a known truth.

python -m benchmarks.trial pool OUT        # Hegyi's road; OUT keeps the days for the next run
python -m benchmarks.trial sumo OUT        # against SUMO's own counts, on the league's lane-drop
python -m benchmarks.trial queues FOLDER   # the waits against queues counted on real ramps

Give `pool` and `sumo` different folders. FOLDER is that of `benchmarks.queues real`, whose
docstring lists the files: data from the GitHub repository byu-transpolab/ramp_meters.
"""

import argparse
import json
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import league
from benchmarks.queues import LOOPS
from evaluation.field_reports.analysis import Analysis, Sample
from evaluation.field_reports.days.day_store import DayStore
from evaluation.field_reports.measures import catalogue as measures
from evaluation.field_reports.measures.catalogue import Key
from evaluation.field_reports.page.findings import findings
from evaluation.field_reports.request import ReportRequest
from evaluation.reports.output import recorder
from evaluation.scenarios.scenario import load_scenario
from evaluation.simulation.closed_loop import simulate, summary
from motorway.layout.road import load_road
from recordings.recording import Recording
from recordings.rows import in_schema

ARMS = "none", "alinea"
POOL_DAYS, TRIAL_DAYS, TRIALS, TRIALS_WITH_GAPS = 100, 20, 2000, 200
DAY_SPREAD, MINUTE_SPREAD_PCT = 0.03, 8
SPENT = Key(measures.TIME_SPENT)


def date_of(seed, arm):
    """A Monday or a Tuesday."""
    return date(2026, 3, 2) + timedelta(days=7 * seed + ARMS.index(arm))


def recorded(scenario, seeds, out, day_spread):
    """Each seed's day under both strategies: their analysis, and by date what really happened."""
    truth, schedule = {}, {}
    for seed in seeds:
        factor = 1 + day_spread * np.random.default_rng(seed).standard_normal()
        settings = {"demand_factor": factor, "demand_spread_pct": MINUTE_SPREAD_PCT}
        for arm in ARMS:
            day = date_of(seed, arm)
            if not (kept := out / f"{day}.json").exists():
                with recorder(out / f"{day}.csv.gz", scenario.road.network) as keep:
                    trace = simulate(scenario.on(day), arm, settings, seed, on_step=keep)
                kept.write_text(json.dumps(summary(scenario, trace, seed)))
            truth[day], schedule[day] = json.loads(kept.read_text()), arm
    day_store, files = DayStore(scenario.road), [out / f"{it}.csv.gz" for it in truth]
    day_store.read(Recording(files, scenario.road.network).raw_hours(), schedule.get)
    return day_store, Analysis(day_store, ReportRequest(schedule, ARMS)), truth


def against_truth(analysis, truth):
    for measure, name in (
        (measures.TIME_SPENT, "tts_veh_h"),
        (measures.WAITING, "origin_waiting_veh_h"),
        (measures.DISTANCE, "distance_veh_km"),
    ):
        true = [
            np.mean([result[name] for result in truth.values() if result["strategy"] == a])
            for a in ARMS
        ]
        reported = [analysis.samples[0].mean(Key(measure), it) for it in ARMS]
        for label, (one, other) in (("true", true), ("reported", reported)):
            print(f"{measure.name:18} {label:9} {one:8.0f} {other:8.0f} {other - one:+7.0f}")


def pool(out):
    scenario = replace(load_scenario("hegyi"), interval_s=60, history=())
    day_store, analysis, truth = recorded(scenario, range(POOL_DAYS), out, DAY_SPREAD)
    against_truth(analysis, truth)
    spent = np.reshape([it["tts_veh_h"] for it in truth.values()], (-1, 2))
    true_veh_h, random = np.diff(spent).mean(), np.random.default_rng(0)
    first = {date_of(n, ARMS[n % 2]): ARMS[n % 2] for n in range(TRIAL_DAYS)}
    print("The first 20 days:", *findings(Analysis(day_store, ReportRequest(first, ARMS))))

    def drawn(*strategies):
        """Days of the pool at random, relabelled as the two arms."""
        seeds = random.integers(POOL_DAYS, size=(2, TRIAL_DAYS // 2))
        return [
            replace(analysis.days[2 * seed + ARMS.index(strategy)], arm=arm)
            for arm, strategy, own in zip(ARMS, strategies, seeds, strict=True)
            for seed in own
        ]

    found = [
        Sample("", "", drawn(*ARMS), analysis).difference(SPENT, ARMS[1]) for _ in range(TRIALS)
    ]
    holding = np.mean([change.low < true_veh_h < change.high for change in found])
    print(
        f"Two strategies: {holding:.1%} of the "
        f"intervals hold {true_veh_h:.0f} veh·h, {np.mean([it.is_clear for it in found]):.1%} "
        f"leave out zero; the median margin is {np.median([it.margin for it in found]):.0f}"
    )
    keys = SPENT, Key(measures.DELAY), Key(measures.SLOW_TRAVEL_TIME, analysis.routes[0].name)
    for arm in ARMS:
        samples = (Sample("", "", drawn(arm, arm), analysis) for _ in range(TRIALS))
        shares = np.mean([[it.difference(k, ARMS[1]).is_clear for k in keys] for it in samples], 0)
        named = (f"{key.measure.name} {it:.1%}" for key, it in zip(keys, shares, strict=True))
        print(f"{arm} in both arms, trials that find an effect:", *named)
    found = [with_gaps(day_store, drawn("none", "none"), random) for _ in range(TRIALS_WITH_GAPS)]
    print(f"  with failed stations in one arm: {np.mean([it.is_clear for it in found]):.1%}")


def with_gaps(whole, days, random):
    """The second arm loses the station in the jam on half of its days, and has outages."""
    day_store, schedule = DayStore(whole.road), {}
    for n, drawn_day in enumerate(days):
        day, when = whole[drawn_day.day], date_of(n, drawn_day.arm)
        if drawn_day.arm == ARMS[1]:
            day.flow_vph[:, whole.detectors.index["S4"]] *= np.nan if n % 2 else 1
            start = random.integers(7 * 12, 9 * 12)
            day.flow_vph[start : start + 4] = day.queue_veh[start : start + 4] = np.nan
        day_store[when], schedule[when] = day, drawn_day.arm
    return Analysis(day_store, ReportRequest(schedule, ARMS)).samples[0].difference(SPENT, ARMS[1])


def sumo(out):
    against_truth(*recorded(load_scenario(league.FOLDER / "lane-drop"), range(3), out, 0)[1:])


def queues(folder):
    for network in sorted(folder.glob("*.yaml")):
        table, day_store = pl.read_csv(network.with_suffix(".csv")), DayStore(load_road(network))
        loops = [
            table.select(
                time=pl.col("time").str.to_datetime(time_zone="UTC"),
                interval_s=60,
                detector=pl.lit(loop),
                flow_vph=60 * pl.col(f"{loop}_count"),
                occupancy_pct=f"{loop}_occupancy_pct",
            )
            for loop in LOOPS
        ]
        day_store.read([in_schema(pl.concat(loops))], bool)
        mean_veh = np.nanmean([day_store[it].queue_veh[:, 1] for it in day_store.dates])
        print(f"{network.stem}: {mean_veh:.1f}, counted {table['counted_queue_veh'].mean():.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["pool", "sumo", "queues"])
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    {"pool": pool, "sumo": sumo, "queues": queues}[given.part](given.folder)
