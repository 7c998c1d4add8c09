"""The network file, or the history, changes between two starts or under a running service."""

from contextlib import closing

import pytest

from control_loop.settings import Settings
from motorway.errors import InputError
from rampctl.commands import serving
from service.networks.config import NetworkConfig
from service.networks.registry import NetworkRegistry
from service.options import Options
from service.store.database import Database
from service.store.tables import state
from tests.roads import CORRIDOR, START, THREE_RAMPS, jam_readings, road_of
from tests.servers import NETWORK, in_process, post

RENAMED = CORRIDOR.replace("ramp", "slip")
TUNED = {"ramp.alinea_gain": 50, "alinea_gain": 60}


def dropped(caplog):
    return [
        vars(it).get("setting", "order")
        for it in caplog.records
        if it.levelname == "WARNING" and "dropped" in it.msg
    ]


@pytest.mark.parametrize("way", ["restart", "PUT"])
def test_what_no_longer_fits_is_dropped_with_a_warning(tmp_path, caplog, way):
    with in_process(tmp_path) as client:
        post(client, 30)
        client.patch(f"{NETWORK}/control", json={"settings": TUNED, "shadow": True})
        client.put(f"{NETWORK}/overrides/ramp", json={"closed": True})
        if way == "PUT":
            setting, order = client.put(NETWORK, content=RENAMED).json()["warnings"]
            assert "ramp.alinea_gain" in setting and "order" in order
    with in_process(tmp_path, RENAMED if way == "restart" else CORRIDOR) as client:
        answer, settings = post(client, 60).json(), client.registry.runner("corridor").loop.settings
    assert (answer["rates"][0]["ramp"], answer["shadow"]) == ("slip", True)
    assert (settings.tuning, settings.ramps) == ({"alinea_gain": 60}, {})
    assert dropped(caplog) == ["ramp.alinea_gain", "order"]


def test_a_command_line_that_has_held_outlasts_its_ramp_but_a_new_slip_is_refused(tmp_path, caplog):
    settings = {"strategy": "alinea"} | TUNED
    for network in (CORRIDOR, RENAMED, RENAMED):
        with in_process(tmp_path, network, settings) as client:
            assert client.get(f"{NETWORK}/control").json()["strategy"] == "alinea"
    assert dropped(caplog) == ["ramp.alinea_gain"] * 2
    slip = in_process(tmp_path, RENAMED, {"slop.alinea_gain": 50})
    with pytest.raises(InputError, match="Did you mean 'slip'"), slip:
        pass


def test_a_trial_whose_arm_no_longer_fits_is_stopped(tmp_path):
    arms = [{"name": it, "strategy": "hero", "settings": TUNED} for it in ("one", "other")]
    with in_process(tmp_path) as client:
        client.post(f"{NETWORK}/trial", json={"arms": arms, "days": 7, "start": "2026-03-05"})
        post(client, 30), post(client, 60)
        assert client.get(f"{NETWORK}/control").json()["strategy"] == "hero"
    with in_process(tmp_path, RENAMED) as client:
        assert client.get(f"{NETWORK}/trial").json()["state"] == "stopped"
        assert client.get(f"{NETWORK}/control").json()["strategy"] == "alinea"


def test_settings_that_hold_only_together_stay_when_a_strategy_is_gone():
    kept = {"horizon_min": 5, "renew_min": 5, "R1.strategy": "mfac"}
    config = NetworkConfig(
        network={}, launched_with={"strategy": "hero"}, chosen={"strategy": "uninstalled"} | kept
    )
    fitted, misfits = config.fitted(road_of(THREE_RAMPS))
    assert (fitted.chosen, fitted.strategy, list(misfits)) == (kept, "hero", ["strategy"])


def test_the_views_show_the_traffic_at_once_after_an_edit(tmp_path):
    with in_process(tmp_path) as client:
        for n in (1, 2, 3):
            post(client, 30 * n, *jam_readings(20))
        before = client.get(f"{NETWORK}/speeds").json()["past"]
        finer = CORRIDOR.replace("1.5, lanes: 2}", "1.5, lanes: 2, segments: 5}", 1)
        edited = finer.replace("  - {id: SB, link: B, at_km: 0.2}\n", "")
        assert client.put(NETWORK, content=edited).json()["warnings"] == []
        views = {
            it: client.get(f"{NETWORK}/{it}").raise_for_status().json()
            for it in ("state", "speeds", "forecast", "detectors", "rates")
        }
    assert views["rates"]["rates"][0]["queue_veh"] == pytest.approx(20, abs=1)
    for old, new in zip(before, views["speeds"]["past"], strict=True):
        assert len(new["speed_kmh"]) > len(old["speed_kmh"])
        assert new["speed_kmh"][-4:] == old["speed_kmh"][-4:]


def test_a_history_is_read_only_if_the_store_lacks_it(tmp_path, monkeypatch):
    road, file, reads = tmp_path / "road.yaml", tmp_path / "day.csv", []
    recording = serving.Recording
    monkeypatch.setattr(serving, "Recording", lambda *it: reads.append(1) or recording(*it))

    def start():
        """How often it read the file, and how many detectors have a usual flow."""
        reads.clear()
        sources, options = serving.network_sources([str(road)], [file], None), Options(settings)
        with closing(NetworkRegistry(sources, options, Database.in_folder(tmp_path))) as registry:
            registry.start()
            usual = registry.runner("corridor").loop.estimator.history.usual(START.date())
        return len(reads), (usual[:, 0] > 0).any(axis=0).sum()

    def write(*detectors):
        rows = (f"2026-03-04T08:00:00+01:00,{it},300,2000\n" for it in detectors)
        file.write_text("time,detector,interval_s,flow_vph\n" + "".join(rows))

    settings = Settings(strategy="alinea")
    road.write_text(CORRIDOR)
    write("SA", "S0")
    assert [start(), start()] == [(1, 1), (0, 1)]
    write("SA", "S0", "SB")
    assert start() == (1, 2)
    road.write_text(CORRIDOR + "  - {id: S0, link: A, at_km: 0.2}\n")
    assert [start(), start()] == [(1, 3), (0, 3)]
    with closing(Database.in_folder(tmp_path)) as database, database.writing() as connection:
        connection.execute(
            state.update().where(state.c.name.like("history/%")).values(body=b"\xc1")
        )
    assert start() == (1, 3)
