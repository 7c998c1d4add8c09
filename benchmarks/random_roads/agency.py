"""What an agency has of a corridor: its layout, its detectors' readings, and recorded days."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from benchmarks.random_roads.corridor import CELL_KM, RAMP_CAPACITY_VPH, SLOWEST_VPH, Corridor, Ramp
from benchmarks.random_roads.plant import DAY_MIN, IntervalTruth, run
from motorway.readings import Reading

START = datetime(2026, 3, 5, 6, 30, tzinfo=UTC)
RECORDED_DAYS = (50, 52, 54)
COLUMNS = ("detector", "flow_vph", "speed_kmh", "occupancy_pct", "queue_veh")
NOISE_SHARE = 0.03
LEAST_TIMED_VPH = 60  # a station tells no speed below this


def network(road: Corridor) -> dict[str, Any]:
    """The content of a network file, which states no capacity."""
    starts = np.cumsum([0, *(it.cells for it in road.links)]).tolist()
    lanes = road.links[0].lanes
    return {
        "format": 1,
        "name": f"road-{road.number}",
        "links": [
            {
                "id": f"L{n}",
                "from": f"n{starts[n]}",
                "to": f"n{starts[n + 1]}",
                "length_km": link.cells * CELL_KM,
                "lanes": link.lanes,
            }
            for n, link in enumerate(road.links)
        ],
        "origins": [
            {"id": "main", "node": "n0", "lanes": lanes, "capacity_vph": 2400 * lanes},
            *(_origin(f"R{n}", it) for n, it in enumerate(road.ramps)),
        ],
        "exits": [
            *({"id": f"X{cell}", "node": f"n{cell + 1}"} for cell in road.exit_shares),
            {"id": "end", "node": f"n{road.cell_count}"},
        ],
        "detectors": [
            *(_station(it, starts) for it in road.stations),
            *(
                {"id": f"R{n}-{role}", "origin": f"R{n}", "role": role}
                for n in range(len(road.ramps))
                for role in ("arrival", "passage")
            ),
            *({"id": f"X{cell}-out", "exit": f"X{cell}"} for cell in road.exit_shares),
        ],
    }


def _origin(name: str, ramp: Ramp) -> dict[str, Any]:
    origin = {"id": name, "node": f"n{ramp.cell}", "capacity_vph": int(RAMP_CAPACITY_VPH)}
    meter = {
        "min_rate_vph": SLOWEST_VPH,
        "max_queue_veh": ramp.room_veh,
        "signal": {"vehicles_per_green": 2},
    }
    return origin | {"meter": meter} if ramp.is_metered else origin


def _station(cell: int, starts: list[int]) -> dict[str, Any]:
    link = max(n for n, it in enumerate(starts) if it <= cell)
    return {"id": f"S{cell}", "link": f"L{link}", "at_km": (cell - starts[link] + 0.5) * CELL_KM}


def readings(
    road: Corridor, truth: IntervalTruth, noise: np.random.Generator, day: int = 0
) -> tuple[Reading, ...]:
    """`day` counts within the days that run at once. Ramp queues are reported directly."""

    def noisy(value: float) -> float:
        return round(float(value * noise.normal(1, NOISE_SHARE)), 1)

    flow_vph, density, found = truth.flow_vph[day], truth.density_veh_km[day], []
    for cell in road.stations:
        counted_vph = noisy(flow_vph[cell])
        occupancy_pct = min(noisy(density[cell] / road.lanes[cell] * road.loop_length_m / 10), 100)
        is_timed = road.has_speeds and flow_vph[cell] > LEAST_TIMED_VPH
        speed_kmh = noisy(flow_vph[cell] / density[cell]) if is_timed else None
        found.append(Reading(f"S{cell}", counted_vph, speed_kmh, occupancy_pct))
    for n in range(len(road.ramps)):
        arrived_vph, queue_veh = noisy(truth.arrived_vph[day, n]), noisy(truth.queue_veh[day, n])
        found.append(Reading(f"R{n}-arrival", arrived_vph, queue_veh=round(queue_veh)))
        found.append(Reading(f"R{n}-passage", noisy(truth.passed_vph[day, n])))
    for cell, share in road.exit_shares.items():
        found.append(Reading(f"X{cell}-out", noisy(flow_vph[cell] * share)))
    return tuple(found)


def history_csv(road: Corridor, days: Sequence[int] = RECORDED_DAYS, minutes: int = DAY_MIN) -> str:
    """Days without control, dated as the last ones before `START`."""
    lines, noise = [",".join(["time", "interval_s", *COLUMNS])], np.random.default_rng(0)

    def record(truth: IntervalTruth) -> None:
        for day in range(len(days)):
            time = (START + timedelta(days=day - len(days), seconds=truth.end_s)).isoformat()
            for reading in readings(road, truth, noise, day):
                values = time, road.interval_s, *(getattr(reading, it) for it in COLUMNS)
                lines.append(",".join("" if value is None else str(value) for value in values))

    run(road, days, record, minutes=minutes)
    return "\n".join([*lines, ""])
