"""A checkpoint that the second release wrote, while it waited for one station's reading."""

import gzip
from pathlib import Path

import msgpack
import pytest

from control_loop.checkpoints import Checkpoints
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from motorway.readings import Reading
from tests.roads import batch_at, road_of

STORED = Path(__file__).parents[1] / "data" / "release-2" / "lengths.msgpack.gz"


def test_the_learnt_loop_lengths_outlast_the_upgrade_and_a_late_reading(caplog):
    loop = ControlLoop(road_of(), Settings(strategy="alinea"))
    Checkpoints(loop).restore(msgpack.unpackb(gzip.decompress(STORED.read_bytes())))
    lengths = loop.estimator.health.lengths
    assert 6.5 * lengths.factors()[:4] == pytest.approx(9, rel=0.05)
    assert not loop.amend(batch_at(1800, Reading("SD", 2000, 100, 9)))
    assert 6.5 * lengths.factors()[:4] == pytest.approx(9, rel=0.05)
    assert {getattr(it, "cause", "it is not stored") for it in caplog.records} <= {
        "it is not stored"
    }
