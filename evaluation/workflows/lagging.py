"""Lets a replay use two cores: one filters ahead, while the other plans and sets the rates.

Recorded traffic does not react to the rates, so the results are those of one step after another.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Self

from control_loop.loop import ControlLoop, Decision, Situation
from control_loop.sequencer import Arrival, Verdict
from motorway.readings import Batch

MOST_BEHIND = 64  # intervals, since plans take their time in the peaks and none at night


class LaggingDecisions:
    """A thread will do, as CasADi lets go of the interpreter while it computes."""

    def __init__(self, loop: ControlLoop) -> None:
        self._loop, self._thread = loop, ThreadPoolExecutor(1)
        self._pending: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        try:
            if error_type is None:
                self._catch_up(0)
        finally:
            self._thread.shutdown(cancel_futures=True)

    def observe(self, batch: Batch, verdict: Verdict) -> Situation:
        # At a jump in time the loop copies all its state, so that must stand still.
        self._catch_up(MOST_BEHIND if verdict.arrival == Arrival.NEXT and not batch.longer else 0)
        return self._loop.observe(batch, verdict)

    def amend(self, batch: Batch) -> list[str]:
        self._catch_up(0)  # the estimator goes back, and pending decisions still consult it
        return self._loop.amend(batch)

    def decide(self, situation: Situation, on_decision: Callable[[Decision], None]) -> None:
        """`on_decision` is called in order, before the loop decides again."""
        if not self._loop.needs_plans:
            on_decision(self._loop.decide(situation))
            return
        forecast = situation.forecast()
        kept = replace(situation, forecast=lambda: forecast)
        self._pending.append(self._thread.submit(lambda: on_decision(self._loop.decide(kept))))

    def _catch_up(self, most_behind: int) -> None:
        while len(self._pending) > most_behind:
            self._pending.popleft().result()
