"""Filters with the file's model and, where that forecasts badly, tries the cell model beside it.

METANET knows no capacity drop, so it misjudges most real jams. Unless the network file names its
equations, a second filter then learns the road with the cell model, and leads while it forecasts
clearly better. So a road that was never calibrated improves by itself.
"""

import logging
import math
from dataclasses import dataclass, replace

from estimation.filter.ekf import KnownConditions, TrafficFilter
from estimation.filter.forecast_record import ForecastRecord
from estimation.flow_balance import FlowBalance
from estimation.health.value_checks import Measurements
from motorway.exchange import Estimate
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.physics.equations import usual_cells
from motorway.physics.simulator import Simulator
from motorway.runtime.stored_state import Stateful, Verbatim, plain, restored, storable, stored

logger = logging.getLogger(__name__)

NOTABLE_MISS = 5.0  # veh/km/lane, at any station
CLEARLY_BETTER = 0.6  # the rival's error, over the leader's
SHORTEST_TRIAL_S, LONGEST_TRIAL_S = 240.0, 900.0
REST_S = 3600.0  # from the start of one trial to that of the next


@storable("Trial", "age_s leader rival")
@dataclass(frozen=True)
class Trial:
    """Both models' squared errors, summed since the trial began."""

    age_s: float = math.inf
    leader: float = 0.0
    rival: float = 0.0

    @property
    def is_won(self) -> bool:
        return self.age_s >= SHORTEST_TRIAL_S and self.rival < CLEARLY_BETTER**2 * self.leader


class JudgedFilter(TrafficFilter):
    """It also keeps the record of its model's forecasts, and recovers from its own breakdown."""

    remembered = stored(**TrafficFilter.remembered, errors="errors")

    def __init__(
        self, simulator: Simulator, detectors: Detectors, balance: FlowBalance, core_segments: int
    ) -> None:
        super().__init__(simulator, detectors, balance, core_segments)
        self.errors = ForecastRecord(simulator, detectors)

    def restart(self, measured: Measurements) -> None:
        super().restart(measured)
        self.errors.restart()

    def update(self, measured: Measurements, context: KnownConditions) -> Estimate:
        try:
            estimate = super().update(measured, context)
        except ValueError:  # from the linear algebra, when the covariance has lost its meaning
            logger.exception("The filter broke down, and starts afresh")
            self.restart(measured)
            estimate = super().update(measured, replace(context, commands=None))
        errors = self.errors.observe(
            estimate, measured.density(self._detectors), measured.interval_s
        )
        return replace(estimate, forecast_errors=errors)


def has_rival(road: Road) -> bool:
    is_named = "equations" in road.network.model.model_fields_set
    # A file with measured merges has links that were narrowed to make METANET jam there.
    return not (is_named or road.merges)


class RivalModels(Stateful):
    """The trailing filter runs only in a trial, so it costs nothing while the leader is right."""

    remembered = stored(cells="_stored_cells", cells_lead="_cells_lead", trial="_trial")

    def __init__(
        self, simulator: Simulator, detectors: Detectors, balance: FlowBalance, core_segments: int
    ) -> None:
        self._road, self._parts = simulator.model.road, (detectors, balance, core_segments)
        self.own = JudgedFilter(simulator, *self._parts)
        self._has_rival = has_rival(self._road)
        # Compiled now, since no step may wait for that.
        self._rival = Simulator(usual_cells(self._road)) if self._has_rival else simulator
        self._cells: JudgedFilter | None = None  # built when it is first needed
        self._cells_lead = False
        self._trial = Trial()

    @property
    def leader(self) -> JudgedFilter:
        return self._built_cells() if self._cells_lead and self._has_rival else self.own

    def restart(self, measured: Measurements) -> None:
        self.leader.restart(measured)
        self._trial = Trial()

    def trust(self, detector: int) -> None:
        for it in filter(None, (self.own, self._cells)):
            it.trust(detector)

    def update(self, measured: Measurements, context: KnownConditions) -> Estimate:
        leader = self.leader
        estimate = leader.update(measured, context)
        if not self._has_rival:
            return estimate
        trial = self._trial = replace(self._trial, age_s=self._trial.age_s + measured.interval_s)
        if trial.age_s <= LONGEST_TRIAL_S:
            rival = self._trailer
            theirs = rival.update(measured, context)
            ours, its = (float(it.errors.misses @ it.errors.misses) for it in (leader, rival))
            self._trial = Trial(trial.age_s, trial.leader + ours, trial.rival + its)
            if self._trial.is_won:
                logger.info(
                    "%s: now forecasting with %s", self._road.network.name, theirs.equations
                )
                self._cells_lead, self._trial = not self._cells_lead, Trial(LONGEST_TRIAL_S)
                return theirs
        elif trial.age_s > REST_S and (abs(leader.errors.misses) > NOTABLE_MISS).any():
            self._begin_trial(measured, estimate)
        return estimate

    def _begin_trial(self, measured: Measurements, estimate: Estimate) -> None:
        """Both models set off from the leader's estimate, with no errors behind them."""
        self._trailer.restart(measured)
        self._trailer.go_on_from(estimate)
        for it in (self.leader, self._trailer):
            it.errors.set_off(estimate)
            it.errors.misses[:] = 0
        self._trial = Trial(age_s=0.0)

    @property
    def _trailer(self) -> JudgedFilter:
        return self.own if self._cells_lead else self._built_cells()

    def _built_cells(self) -> JudgedFilter:
        if self._cells is None:
            self._cells = JudgedFilter(self._rival, *self._parts)
        return self._cells

    @property
    def _stored_cells(self) -> Verbatim | None:
        return Verbatim(plain(self._cells)) if self._cells else None

    @_stored_cells.setter
    def _stored_cells(self, state: Verbatim | None) -> None:
        self._cells = (
            restored(state.data, self._built_cells()) if state and self._has_rival else None
        )
