"""Evidence against detectors that builds up and fades, so that no single reading decides."""

import numpy as np

from motorway.runtime.stored_state import Stateful, stored
from motorway.units import Array, Mask


def accumulated(level: Array, is_failed: Mask, change: Array, limit: float) -> tuple[Array, Mask]:
    """A detector fails when its level reaches the limit, and clears when that is back at 0."""
    level = np.minimum(np.maximum(level + change, 0), limit)
    return level, (level >= limit) | (is_failed & (level > 0))


class FaultTimers(Stateful):
    """Each fails once it has been bad for `limit_s` longer than good, and clears in the reverse."""

    remembered = stored(level_s="_level_s", is_failed="is_failed")

    def __init__(self, limit_s: float, *shape: int) -> None:
        self._limit_s, self._level_s = limit_s, np.zeros(shape)
        self.is_failed: Mask = np.zeros(shape, dtype=bool)

    def observe(self, is_bad: Mask, is_judged: Mask, seconds: float) -> None:
        change_s = np.where(is_bad, seconds, -seconds) * is_judged
        self._level_s, self.is_failed = accumulated(
            self._level_s, self.is_failed, change_s, self._limit_s
        )

    def clear(self, is_selected: Mask) -> None:
        self._level_s, self.is_failed = self._level_s * ~is_selected, self.is_failed & ~is_selected
