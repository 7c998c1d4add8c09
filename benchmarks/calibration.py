"""Whether calibration finds known parameters: on the bundled history, and on an uneven ring.

python -m benchmarks.calibration
"""

from dataclasses import replace

import numpy as np

from benchmarks.ring_cases import other_day, ring_case
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from estimation.calibration.fit import fit
from evaluation.plants.macroscopic import MacroscopicPlant
from evaluation.progress import no_progress
from motorway.layout.road import Parameters, Road
from motorway.readings import Batch
from motorway.units import Array
from recordings.recording import Recording

WRONG = {"free_speed_kmh": 112, "critical_density_veh_km_lane": 28, "exponent": 2.0, "tau_s": 22}


def report(name: str, ring: Road, batches: list[Batch], truth: Parameters[Array]) -> None:
    model = ring.network.model.model_copy(update=WRONG)
    start = Road(ring.network.model_copy(update={"model": model}))
    found = fit(start, batches, no_progress).road.parameters
    for field in ("free_speed_kmh", "critical_density_veh_km_lane"):
        error = abs(getattr(found, field) / getattr(truth, field) - 1)
        print(f"{name}, {field}: mean error {error.mean():.1%}, worst link {error.max():.1%}")


def uneven_days(ring: Road) -> tuple[list[Batch], Parameters[Array]]:
    """Three days under ALINEA, with one slow link and one whose critical density is low."""
    speed, density = np.ones((2, ring.segment_count))
    speed[ring.segments_of["L11"]], density[ring.segments_of["L44"]] = 0.88, 0.92
    truth = ring.parameters.scaled(free_speed_kmh=speed, critical_density_veh_km_lane=density)
    batches = []
    for day in (1, 2, 3):
        scenario = other_day(day)
        start = scenario.start.replace(day=day)
        plant = MacroscopicPlant(replace(scenario, start=start, plant_parameters=truth), seed=day)
        loop = ControlLoop(ring, Settings(strategy="alinea"))
        while not plant.is_finished:
            batches.append(plant.advance(loop.rates_vph())[1])
            loop.step(batches[-1])
    return batches, truth


if __name__ == "__main__":
    bundled = ring_case(4)
    road = bundled.road
    report("bundled", road, list(Recording(bundled.history, road.network)), road.parameters)
    report("uneven", road, *uneven_days(road))
