"""Notices a feed whose stamps keep contradicting the interval that it states."""

from datetime import datetime
from math import isclose

from motorway.assembly import STAMP_TOLERANCE_SHARE, Assembler
from motorway.readings import Batch, interval_doubt
from motorway.runtime.stored_state import Stateful, stored

STEPS_TO_DOUBT = 3  # fewer may be lost batches


class Pace(Stateful):
    remembered = stored(spacing_s="_spacing_s", count="_count")

    def __init__(self) -> None:
        self._spacing_s, self._count = 0.0, 0

    def observe(self, batch: Batch, last: datetime | None, assembler: Assembler) -> list[str]:
        """For a batch that is about to open an interval. Returns warnings."""
        spacing_s = (batch.time - last).total_seconds() if last else batch.interval_s
        if (
            _is_near(spacing_s, batch.interval_s)
            or (spacing_s > batch.interval_s and assembler.is_of_sections(batch))  # few probes
            or assembler.is_from_elsewhere(batch)
        ):
            self._count = 0
        elif self._count and _is_near(spacing_s, self._spacing_s):
            self._count += 1
        else:
            self._spacing_s, self._count = spacing_s, 1
        is_doubtful = self._count >= STEPS_TO_DOUBT
        return [f"The {interval_doubt(self._spacing_s, batch.interval_s)}"] if is_doubtful else []


def _is_near(first_s: float, second_s: float) -> bool:
    return isclose(first_s, second_s, rel_tol=STAMP_TOLERANCE_SHARE)
