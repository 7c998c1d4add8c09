"""No answer waits for the compiler."""

import threading

import pytest

from control_loop.settings import Settings
from motorway.runtime import compiled
from service.solving.process import _prepared
from tests.roads import CORRIDOR, jam_readings, road_of
from tests.servers import NETWORK, in_process, post


@pytest.fixture
def builds(monkeypatch, tmp_path):
    """The threads that ran the compiler. It fails, so that the evaluator does the work."""
    threads = []

    def build(*_):
        threads.append(threading.current_thread().name)
        raise OSError

    monkeypatch.setenv("CC", "true")
    monkeypatch.setenv("RAMPCTL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiled, "_build", build)
    return threads


def test_nothing_is_compiled_on_a_networks_own_thread(tmp_path, builds):
    with in_process(tmp_path) as client:
        assert builds
        for n in range(1, 12):
            post(client, 30 * n, *jam_readings(5 * n)).raise_for_status()
        assert client.registry.runner("corridor").loop.estimator._filters._cells
        incident = {"link": "C", "at_km": 1, "lanes_blocked": 1}
        client.post(f"{NETWORK}/incidents", json=incident).raise_for_status()
        client.get(f"{NETWORK}/forecast").raise_for_status()
        client.patch(f"{NETWORK}/control", json={"strategy": "hero"}).raise_for_status()
        known = len(builds)
        longer = CORRIDOR.replace("to: d, length_km: 1.5", "to: d, length_km: 2.5")
        client.put(NETWORK, content=longer).raise_for_status()
        post(client, 360).raise_for_status()
    assert len(builds) > known
    assert not [it for it in builds if it.startswith("network-")]


def test_the_optimiser_is_ready_for_the_rival_model_too(builds):
    planner = _prepared(road_of().network, Settings.of({"horizon_min": 20}))
    known = len(builds)
    planner.prepare("ctm")
    assert len(builds) == known > 0
