"""The speeds that the planning model expects stations to read."""

from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from estimation.forecasting.model_speeds import ModelSpeeds
from tests.roads import CORRIDOR, START, road_of


def test_each_forecast_comes_due_after_its_horizon_with_only_the_stations_bias():
    speeds = ModelSpeeds(road_of(CORRIDOR.replace("{id: SA,", "{id: SA, speed_factor: 1.1,")))

    def run(*speeds_kmh):
        rows = np.repeat(np.array(speeds_kmh, float)[:, None], 7, axis=1)
        return SimpleNamespace(step_s=300, flows=SimpleNamespace(flow_vph=rows, speed_kmh=rows))

    found = []
    for n in range(7):
        estimate = SimpleNamespace(time=START + timedelta(minutes=5 * n), interval=run(90))
        found.append(speeds.update(estimate, run(0, 0, 60 + n, 0, 0, 30 + n), interval_s=300))
    assert [it[15][1] for it in found] == [102, 102, 102, 60, 61, 62, 63]
    assert [it[30][1] for it in found] == [102] * 6 + [30]
    assert found[-1][0][:2] == pytest.approx([99, 90])
