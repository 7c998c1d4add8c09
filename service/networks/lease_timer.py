"""For how long this replica can be sure that no other has taken its networks.

A replica is struck off only by another, which must first watch the database for `takeover_s`. So
each heartbeat that the database takes keeps our leases valid for that long. So does a report from
all the other replicas that they have lost the database too: an outage then stops no signal.
"""

import math
import time
from collections.abc import Callable

from service.networks.errors import CutOffError


class LeaseTimer:
    def __init__(
        self, is_shared: bool, takeover_s: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._takeover_s, self.clock = takeover_s, clock
        self._confirmed_until_s = -math.inf if is_shared else math.inf  # by the database
        self._unopposed_until_s = math.inf  # by the others, or by there being none

    @property
    def is_valid(self) -> bool:
        return self.clock() < max(self._confirmed_until_s, self._unopposed_until_s)

    def require(self, network: str) -> None:
        if not self.is_valid:
            raise CutOffError(network)

    def confirm(self, began_s: float, is_alone: bool) -> None:
        """After a round of chores that stored a heartbeat, and gave up what others hold."""
        self._confirmed_until_s = began_s + self._takeover_s
        self._unopposed_until_s = math.inf if is_alone else -math.inf

    def note_outage(self, asked_s: float) -> None:
        """No other replica had the database when we asked. After a lapse, that proves nothing."""
        if self.is_valid:
            self._unopposed_until_s = max(self._unopposed_until_s, asked_s + self._takeover_s)

    def note_successor(self) -> None:
        """A driver has reported a later term: a replica has joined that we could not see.

        The database still outranks it, since one that was restored has earlier terms again.
        """
        self._unopposed_until_s = -math.inf
