"""One run of a study, packed so that a worker needs none of the caller's files."""

import functools
import hashlib
import json
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from direct_control.catalogue import OPEN_LOOP
from direct_control.view_builder import ViewBuilder
from evaluation.scenarios.scenario import Scenario
from evaluation.simulation.closed_loop import settings_for, simulate
from evaluation.simulation.experiment import varied
from evaluation.trace import Trace
from motorway.errors import InputError
from motorway.files.network_writer import stated
from motorway.layout.road import Road
from motorway.physics.criteria import LEAST_SPEED_KMH
from motorway.units import Array

MAP_ROWS = 120
SIMULATING = ("motorway", "estimation", "optimizer", "direct_control", "control_loop", "evaluation")

Outcome = dict[str, Any]  # "measures", and "speed_kmh" with a row per slice of the run

_one_at_a_time = threading.Lock()  # SUMO and the BLAS settings belong to the whole process


@dataclass(frozen=True)
class SimulationJob:
    scenario: Scenario
    strategy: str
    settings: Mapping[str, object]
    seed: int = 0


@dataclass(frozen=True)
class PackedJob:
    """A job, with the content of each file that it names."""

    job: SimulationJob
    files: Mapping[str, bytes]
    code: str

    @functools.cached_property
    def key(self) -> str:
        """The same for runs that must give the same outcome."""
        job, it = self.job, self.job.scenario
        schedules = it.demand_vph, it.share, it.boundary_density
        arrays = [*vars(it.initial_state).values(), *it.plant_parameters.values()]
        arrays += [array for schedule in schedules for array in vars(schedule).values()]
        facts = [
            self.code,
            job.strategy,
            {**it.settings, **job.settings},
            job.seed,
            it.plant,
            it.sumo,
        ]
        facts += [stated(it.road.network), stated(it.model_road.network), it.incidents]
        facts += [it.start, it.duration_s, it.interval_s, it.noise_share]
        digest = hashlib.sha256(json.dumps(facts, default=str, sort_keys=True).encode())
        for content in (
            *(np.ascontiguousarray(it).tobytes() for it in arrays),
            *self.files.values(),
        ):
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()[:24]


def packed(job: SimulationJob) -> PackedJob:
    """Checks the job too, so that a mistake shows before any run has taken its time."""
    scenario, _, rest = varied(job.scenario, {**job.scenario.settings, **job.settings}, job.seed)
    settings = settings_for(job.strategy, rest)
    assignments = [] if job.strategy in OPEN_LOOP else settings.assignments(scenario.model_road)
    paths = [*scenario.history, *filter(None, [scenario.history_map])]
    by_ramp: dict[str, str] = {}
    for assignment in assignments:
        for origin, own in assignment.settings_of.items():
            named = {key: it for key, it in dict(own).items() if key.endswith("_file") and it}
            by_ramp |= {
                f"{scenario.road.origin_ids[origin]}.{key}": it for key, it in named.items()
            }
    contents = {str(it): _content(Path(str(it))) for it in (*paths, *by_ramp.values())}
    return PackedJob(replace(job, settings={**job.settings, **by_ramp}), contents, code_digest())


def execute(parcel: PackedJob) -> Outcome:
    if parcel.code != code_digest():
        raise InputError("a worker has another version of rampctl. Install the same one on all.")
    with _one_at_a_time, threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        job = _unpacked(parcel, Path(scratch))
        trace = simulate(job.scenario, job.strategy, job.settings, job.seed)
    target = {**job.scenario.settings, **job.settings}.get("target_density")
    slices = np.array_split(trace.speed_kmh, min(MAP_ROWS, len(trace.speed_kmh)))
    return {
        "measures": measures(job.scenario.road, trace, float(str(target)) if target else None),
        "speed_kmh": [np.nan_to_num(it.mean(axis=0)).round().astype(int).tolist() for it in slices],
    }


@functools.cache
def code_digest() -> str:
    """Of all that decides an outcome, so that a resumed study never mixes two versions."""
    digest = hashlib.sha256()
    for package in SIMULATING:
        root = Path(str(files(package)))
        for path in sorted([*root.rglob("*.py"), *root.glob("learned/*.yaml")]):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _unpacked(parcel: PackedJob, folder: Path) -> SimulationJob:
    job, scenario, copies = parcel.job, parcel.job.scenario, {}
    for n, (name, content) in enumerate(parcel.files.items()):
        # An IRIS binned file has its loop in its name, and its date in its folder's.
        copies[name] = copy = Path(
            folder, str(n), Path(name).resolve().parent.name, Path(name).name
        )
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
    scenario = replace(
        scenario,
        history=tuple(copies[str(it)] for it in scenario.history),
        history_map=scenario.history_map and copies[str(scenario.history_map)],
    )
    moved = {
        key: str(copies.get(str(it), it))
        for key, it in job.settings.items()
        if key.endswith("_file")
    }
    return replace(job, scenario=scenario, settings={**job.settings, **moved})


def _content(path: Path) -> bytes:
    try:
        return _cached(path, path.stat().st_mtime_ns)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None


@functools.lru_cache(maxsize=64)
def _cached(path: Path, modified_ns: int) -> bytes:
    """So that a thousand jobs share one copy of their history."""
    return path.read_bytes()


# One run in a few numbers.


def measures(road: Road, trace: Trace, target_density: float | None) -> dict[str, float]:
    """Waits and equity are those of the metered ramps, or of all origins if none is metered."""
    origins = road.metered if len(road.metered) else np.arange(len(road.origin_ids))
    ramps, queue_veh = [trace.criteria.ramps[it] for it in origins], trace.queue_veh[:, origins]
    served_veh = trace.interval_s @ trace.ramp_flow_vph[:, origins] / 3600
    found = {name: it for name, it in asdict(trace.criteria).items() if name != "ramps"} | {
        "mean_wait_s": 3600 * sum(it.waiting_veh_h for it in ramps) / max(served_veh.sum(), 1),
        "longest_wait_s": max(it.longest_wait_s for it in ramps),
        "equity_spread_min": np.std([it.equity_min for it in ramps]),
        "mean_ramp_queue_veh": queue_veh.mean(),
        "longest_ramp_queue_veh": max(it.longest_queue_veh for it in ramps),
        "mean_travel_min": travel_min(road, trace).mean(),
    }
    if target_density is not None and len(road.metered):
        errors = trace.density[:, ViewBuilder(road).watched_segments()] - target_density
        found["tracking_error"] = np.sqrt(np.mean(errors**2))
    return {name: float(it) for name, it in (found | dict(trace.extras)).items()}


def travel_min(road: Road, trace: Trace) -> Array:
    """Over all segments at the speeds of each interval (Gregurić 1)."""
    return 60 / np.maximum(trace.speed_kmh, LEAST_SPEED_KMH) @ road.length_km
