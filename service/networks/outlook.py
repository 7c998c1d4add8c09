"""The traffic to come, for those who read it. Taking a batch does not work it out.

It is made when first asked for, and kept until the estimate or the incidents change. So any number
of signs and consoles cost the network's thread one forecast in an interval.
"""

from control_loop.loop import ControlLoop
from estimation.forecasting.travel_times import TRACED_PERIODS, TravelTime, TravelTimes
from motorway.exchange import Estimate
from motorway.physics.incidents import Incident
from motorway.physics.simulator import Trajectory


class Outlook:
    def __init__(self, loop: ControlLoop) -> None:
        self._loop, self._times = loop, TravelTimes(loop.simulator.model)
        self.routes = self._times.routes
        self._estimate: Estimate | None = None
        self._incidents: tuple[Incident, ...] = ()
        self._travel_times: list[TravelTime] | None = None

    def traffic(self, estimate: Estimate) -> Trajectory:
        incidents = self._loop.incidents()
        if estimate is not self._estimate or incidents != self._incidents:
            self._traffic = self._loop.estimator.predict(estimate, TRACED_PERIODS, incidents)
            self._estimate, self._incidents, self._travel_times = estimate, incidents, None
        return self._traffic

    def travel_times(self, estimate: Estimate) -> list[TravelTime]:
        if not self.routes:
            return []
        ahead = self.traffic(estimate)
        self._travel_times = self._travel_times or self._times.of(estimate, ahead)
        return self._travel_times
