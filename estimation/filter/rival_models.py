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
class ModelTrial:
    """Both models' squared errors, summed since the trial began."""

    age_s: float = math.inf
    leader: float = 0.0
    rival: float = 0.0

    @property
    def is_won(self) -> bool:
        return self.age_s >= SHORTEST_TRIAL_S and self.rival < CLEARLY_BETTER**2 * self.leader


class ScoredFilter(TrafficFilter):
    """A filter that scores its model's forecasts, and restarts after a numerical failure."""

    remembered = stored(**TrafficFilter.remembered, errors="errors")

    def __init__(
        self, simulator: Simulator, detectors: Detectors, balance: FlowBalance, core_segments: int
    ) -> None:
        super().__init__(simulator, detectors, balance, core_segments)
        self.errors = ForecastRecord(simulator, detectors)

    def restart(self, measured: Measurements) -> None:
        super().restart(measured)
        self.errors.restart()

    def update(self, measured: Measurements, conditions: KnownConditions) -> Estimate:
        try:
            estimate = super().update(measured, conditions)
        except ValueError:  # from the linear algebra, when the covariance has lost its meaning
            logger.exception("The filter broke down, and starts afresh")
            self.restart(measured)
            estimate = super().update(measured, replace(conditions, commands=None))
        errors = self.errors.observe(
            estimate, measured.density(self._detectors), measured.interval_s
        )
        return replace(estimate, forecast_errors=errors)


def has_rival(road: Road) -> bool:
    is_named = "equations" in road.network.model.model_fields_set
    # A file with measured merges has links that were narrowed to make METANET jam there, and
    # those would mislead the cell model.
    return not (is_named or road.merges)


class RivalModels(Stateful):
    """The trailing filter runs only in a trial, so it costs nothing while the leader is right."""

    remembered = stored(cells="_stored_cells", cells_lead="_cells_lead", trial="_trial")

    def __init__(
        self, simulator: Simulator, detectors: Detectors, balance: FlowBalance, core_segments: int
    ) -> None:
        self._road, self._parts = simulator.model.road, (detectors, balance, core_segments)
        self.own = ScoredFilter(simulator, *self._parts)
        self._has_rival = has_rival(self._road)
        # Compiled now, since no step may wait for that.
        self._rival = Simulator(usual_cells(self._road)) if self._has_rival else simulator
        self._cells: ScoredFilter | None = None  # built when it is first needed
        self._cells_lead = False
        self._trial = ModelTrial()

    @property
    def leader(self) -> ScoredFilter:
        return self._built_cells() if self._cells_lead and self._has_rival else self.own

    def restart(self, measured: Measurements) -> None:
        self.leader.restart(measured)
        self._trial = ModelTrial()

    def trust(self, detector: int) -> None:
        for kalman in filter(None, (self.own, self._cells)):
            kalman.trust(detector)

    def update(self, measured: Measurements, conditions: KnownConditions) -> Estimate:
        leader = self.leader
        estimate = leader.update(measured, conditions)
        if not self._has_rival:
            return estimate
        trial = self._trial = replace(self._trial, age_s=self._trial.age_s + measured.interval_s)
        if trial.age_s <= LONGEST_TRIAL_S:
            rival = self._trailer
            rival_estimate = rival.update(measured, conditions)
            leader_error, rival_error = (
                float(misses @ misses) for misses in (leader.errors.misses, rival.errors.misses)
            )
            self._trial = ModelTrial(
                trial.age_s, trial.leader + leader_error, trial.rival + rival_error
            )
            if self._trial.is_won:
                logger.info(
                    "%s: now forecasting with %s", self._road.network.name, rival_estimate.equations
                )
                self._cells_lead, self._trial = not self._cells_lead, ModelTrial(LONGEST_TRIAL_S)
                return rival_estimate
        elif trial.age_s > REST_S and (abs(leader.errors.misses) > NOTABLE_MISS).any():
            self._begin_trial(measured, estimate)
        return estimate

    def _begin_trial(self, measured: Measurements, estimate: Estimate) -> None:
        """Both models start from the leader's estimate, with their errors at 0."""
        self._trailer.restart(measured)
        self._trailer.go_on_from(estimate)
        for kalman in (self.leader, self._trailer):
            kalman.errors.start_forecast(estimate)
            kalman.errors.misses[:] = 0
        self._trial = ModelTrial(age_s=0.0)

    @property
    def _trailer(self) -> ScoredFilter:
        return self.own if self._cells_lead else self._built_cells()

    def _built_cells(self) -> ScoredFilter:
        if self._cells is None:
            self._cells = ScoredFilter(self._rival, *self._parts)
        return self._cells

    @property
    def _stored_cells(self) -> Verbatim | None:
        return Verbatim(plain(self._cells)) if self._cells else None

    @_stored_cells.setter
    def _stored_cells(self, state: Verbatim | None) -> None:
        self._cells = (
            restored(state.data, self._built_cells()) if state and self._has_rival else None
        )
