"""Travel times over HTTP."""

from unittest.mock import patch

import pytest

from tests.roads import CORRIDOR, ROUTES, free_flow
from tests.servers import NETWORK, in_process, post

TIMES = f"{NETWORK}/travel-times"


def test_times_follow_batches_and_incidents_for_one_forecast_each(tmp_path):
    with in_process(tmp_path, CORRIDOR + ROUTES) as client:
        before = client.get(TIMES).json()
        assert (before["time"], before["stale"]) == (None, True)
        assert before["routes"][1] == {
            "route": "last",
            "length_km": 1.5,
            "free_flow_s": 53,
            "instantaneous_s": None,
            "forecast_s": None,
            "outlasts_forecast": False,
            "standstill": False,
        }
        estimator = client.registry.runner("corridor").loop.estimator
        with patch.object(estimator, "predict", wraps=estimator.predict) as predict:
            for n in range(1, 5):
                post(client, 30 * n, *free_flow())
            assert predict.call_count == 0
            free = client.get(TIMES).json()
            assert client.get(TIMES).json() == free
            client.get(f"{NETWORK}/speeds")
            assert predict.call_count == 1
        assert (free["time"], free["stale"]) == ("2026-03-05T08:02:00+01:00", False)
        for name in ("instantaneous_s", "forecast_s"):
            assert free["routes"][0][name] == pytest.approx(3.5 / 90 * 3600, rel=0.1)

        client.post(f"{NETWORK}/incidents", json={"link": "C", "at_km": 1.2, "severity": 1})
        assert client.get(TIMES).json()["routes"][0]["forecast_s"] > 600
        post(client, 150, *free_flow())
        assert client.get(TIMES).json()["routes"][0]["standstill"]


def test_a_network_without_routes_has_no_times(tmp_path):
    with in_process(tmp_path) as client:
        post(client, 30)
        assert client.get(TIMES).json()["routes"] == []
