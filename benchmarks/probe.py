"""Times the parts of one closed-loop day of the ring, and prints the figures as JSON.

`side_by_side` runs it under two releases, so it uses only names that both have.
"""

import json
import time
from collections import defaultdict

import numpy as np

import rampctl
from control_loop.loop import ControlLoop
from optimizer.amoc import Amoc
from optimizer.shooting import Shooting

SEGMENT_STEPS = 76 * 360  # in a plan of the ring
seconds: defaultdict[str, list[float]] = defaultdict(list)


def time_calls(owner: type, method: str) -> None:
    """In processor time, which other work on the machine disturbs less than the clock's."""
    plain = getattr(owner, method)

    def timed(*arguments: object, **named: object) -> object:
        plans, began = len(seconds["plan"]), time.thread_time()
        result = plain(*arguments, **named)
        seconds[method].append(time.thread_time() - began - sum(seconds["plan"][plans:]))
        return result

    setattr(owner, method, timed)


if __name__ == "__main__":
    time_calls(ControlLoop, "step")
    time_calls(Amoc, "plan")
    time_calls(Shooting, "cost_and_gradient")
    rampctl.simulate("ring")
    figures = {
        "an interval of the loop, ms": 1e3 * np.median(seconds["step"]),
        "a renewed plan, ms": 1e3 * np.median(seconds["plan"][1:]),
        "a gradient, ns per segment and step": (
            1e9 * np.median(seconds["cost_and_gradient"]) / SEGMENT_STEPS
        ),
    }
    print(json.dumps(figures))
