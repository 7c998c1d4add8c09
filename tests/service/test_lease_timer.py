"""When a replica can be sure of its control. `test_postgresql.py` cuts a real one off."""

import asyncio
from concurrent.futures import Future
from types import SimpleNamespace

import httpx
import pytest

from service.http.peers import Peers
from service.networks.lease_timer import LeaseTimer
from service.store.replicas import Replica
from tests.servers import in_process


class Timed(LeaseTimer):
    def __init__(self, is_alone=False):
        self.now_s = 0
        super().__init__(True, 10, lambda: self.now_s)
        self.confirm(0, is_alone)

    def is_valid_at(self, now_s):
        self.now_s = now_s
        return self.is_valid


def test_a_sign_of_life_is_good_until_another_could_take_over():
    lease_timer = Timed()
    assert lease_timer.is_valid_at(9.9) and not lease_timer.is_valid_at(10)
    lease_timer.note_outage(10)  # too late: another may have taken over, and then lost the database
    assert not lease_timer.is_valid
    lease_timer.confirm(10, is_alone=False)
    assert lease_timer.is_valid


def test_a_lone_replica_goes_on_until_a_driver_has_heard_of_a_successor():
    lease_timer = Timed(is_alone=True)
    assert lease_timer.is_valid_at(3600)
    lease_timer.note_successor()
    assert not lease_timer.is_valid
    lease_timer.confirm(3600, is_alone=True)
    lease_timer.note_successor()  # the driver remembers the terms from before a restore
    assert lease_timer.is_valid


@pytest.mark.parametrize(
    ("others", "is_valid"),
    [(["lost", "lost"], True), (["lost", "healthy"], False), (["gone"], False)],
)
def test_only_an_outage_of_all_prolongs_it(others, is_valid, monkeypatch):
    def answer(request):
        if request.url.host == "gone":
            raise httpx.ConnectError("refused")
        state = {"ready": True, "level": None, "storage": "failing", "networks": []}
        return httpx.Response(200, json=state | {"database_lost": request.url.host == "lost"})

    async def stop(_):
        raise EOFError

    lease_timer, peers = Timed(), Peers(None)
    lease_timer.now_s, peers.client = 8, httpx.AsyncClient(transport=httpx.MockTransport(answer))
    listed = [Replica(it, 1, f"http://{it}", []) for it in others]
    sharing = SimpleNamespace(lease_timer=lease_timer, others=lambda: listed)
    monkeypatch.setattr("asyncio.sleep", stop)
    with pytest.raises(EOFError):
        asyncio.run(
            peers.compare_outages(SimpleNamespace(sharing=sharing, database_problem="lost"))
        )
    assert (lease_timer.is_valid_at(17.9), lease_timer.is_valid_at(18)) == (is_valid, False)


def test_one_whose_sign_of_life_got_through_no_longer_says_that_the_database_is_lost(tmp_path):
    """The rest of its round may hang, while its wait to strike the others off has begun."""
    with in_process(tmp_path, network=None) as client:
        registry = client.registry
        registry._stopping.set()
        registry._chores.join()
        registry.database_problem = "lost"
        assert client.get("/readyz").json()["database_lost"]
        registry.sharing.replicas.beat([])
        assert not client.get("/readyz").json()["database_lost"]


def test_a_network_that_was_lost_during_its_handover_is_given_up_at_once(tmp_path, monkeypatch):
    with in_process(tmp_path) as client:
        registry, sharing = client.registry, client.registry.sharing
        registry._stopping.set()
        registry._chores.join()
        sharing.moves, theirs = {"corridor": Future()}, {"corridor": "other"}
        monkeypatch.setattr(sharing, "_holders_and_shares", lambda _: (theirs, theirs))
        sharing.tend(registry.runners)
        assert not registry.runner("corridor").in_control
