"""Wrote lengths.msgpack.gz, when run in a checkout of ff25abb: python make.py OUT

The loops are 9 m long, and one station's readings always come in a batch of their own.
"""

import gzip
import sys
from pathlib import Path

import msgpack

from control_loop.checkpoints import Checkpoints
from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from motorway.readings import Reading
from tests.roads import CORRIDOR, batch_at, road_of

loop = ControlLoop(road_of(CORRIDOR), Settings(strategy="alinea"))
for second in range(30, 1801, 30):
    readings = [Reading(it, 2000, 100, 9 + second % 60 / 1000) for it in ("SA", "SB", "SC", "SD")]
    loop.step(batch_at(second, *readings[:3]))
    if second < 1800:
        loop.step(batch_at(second, readings[3]))
Path(sys.argv[1]).write_bytes(gzip.compress(msgpack.packb(Checkpoints(loop).changes(True)[0])))
