"""Means over the last few minutes, whatever the length of an interval."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from motorway.runtime.stored_state import Stateful, stored
from motorway.units import Array


class MovingAverage(Stateful):
    remembered = stored(samples="_samples")

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._samples: deque[tuple[float, Array]] = deque()  # seconds and values, the latest first

    def add(self, values: ArrayLike, interval_s: float) -> None:
        self._samples.appendleft((interval_s, np.array(values, dtype=float)))
        while sum(it for it, _ in self._samples) - self._samples[-1][0] >= self._span_s:
            self._samples.pop()

    def mean(self, span_s: float | None = None) -> Array:
        """Over the whole span, or a shorter one. Soon after the start, over what there is."""
        seconds, values = map(np.array, zip(*self._samples, strict=True))
        since_s = np.cumsum(seconds) - seconds
        weights = np.clip((span_s or self._span_s) - since_s, 0, seconds)
        return np.average(values, axis=0, weights=weights)
