"""A Dask cluster that runs out of workers."""

import threading

import distributed
import pytest

from evaluation.studies.pool import on_cluster
from motorway.errors import InputError

RELEASED = threading.Event()


def work(waits):
    return RELEASED.wait(60) if waits else "done"


def test_a_study_whose_last_worker_has_gone_says_so_and_ends(monkeypatch, caplog):
    monkeypatch.setattr("evaluation.studies.pool.POLL_S", 0.05)
    monkeypatch.setattr("evaluation.studies.pool.WORKERLESS_S", 0.1)
    here = {"processes": False, "dashboard_address": None, "protocol": "inproc"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **here) as cluster:
        results = on_cluster(work, {"quick": False, "slow": True}, cluster.scheduler_address)
        assert next(results) == ("quick", "done")
        cluster.sync(cluster.workers[0].close, executor_wait=False)
        try:
            with pytest.raises(InputError, match=r"no worker for 0\.1 s.*finished runs are kept"):
                next(results)
        finally:
            RELEASED.set()
    assert "has no worker. Waiting" in caplog.text
