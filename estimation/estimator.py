"""The first layer as one object: screening, the filter, the history and the forecaster."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from pydantic import Field

from estimation.filter.ekf import Context
from estimation.filter.ramp_flows import STANDING_QUEUE_VEH
from estimation.filter.rival_models import RivalModels
from estimation.flow_balance import FlowBalance
from estimation.forecasting.demands import Forecaster
from estimation.forecasting.history import History
from estimation.health.coverage import Coverage
from estimation.health.loop_checks import LoopMonitor
from estimation.health.value_checks import Measurements, screen
from estimation.health.verdicts import DetectorHealth
from estimation.queues.queue_filter import QueueFilter
from motorway.exchange import Commands, Estimate, Forecast, RampQueues
from motorway.files.yaml_file import Section
from motorway.layout.detectors import Detectors, mean_by_place
from motorway.physics.incidents import Incident
from motorway.physics.simulator import Simulator, Trajectory, whole_steps
from motorway.plumbing.stored_state import Stateful, stored
from motorway.readings import Batch
from motorway.units import PERIOD_S, Array

LONGEST_BRIDGED_GAP_S = 900.0  # after a longer silence the model has nothing left to add
CAPACITY_FACTORS = (0.92, 0.96, 1.0, 1.04, 1.08)
# Feeds stamp their intervals a little unevenly.
STAMP_TOLERANCE_SHARE = 0.25


class EstimatorSettings(Section):
    section_segments: int = Field(
        16, ge=4, description="Segments in the core of each of the filter's sections."
    )


class Estimator(Stateful):
    remembered = stored(
        time="_time",
        estimate="estimate",
        health="health",
        coverage="_coverage",
        queues="_queues",
        filter="_own_filter",
        rivals="_filters",
        forecaster="_forecaster",
    )

    def __init__(self, simulator: Simulator, settings: EstimatorSettings) -> None:
        self._simulator, road = simulator, simulator.model.road
        self.detectors = Detectors(road)
        self.history = History(road.network.zone, self.detectors.ids)
        self._coverage = Coverage(road, self.detectors)
        balance = FlowBalance(simulator.model, self.detectors)
        self.health = DetectorHealth(road, self.detectors, balance)
        self._queues = QueueFilter(road, self.detectors)
        self._filters = RivalModels(simulator, self.detectors, balance, settings.section_segments)
        self._own_filter = self._filters.own  # stored apart, under the name that it always had
        self._forecaster = Forecaster(road, self.detectors, self.history, balance)
        self.estimate: Estimate | None = None
        # The filter's own, so that it goes on even if the stored estimate cannot be restored.
        self._time: datetime | None = None

    def check_restored(self, value: Any, current: Any) -> None:
        if isinstance(value, Estimate):  # joining fails unless each part has the model's size
            model = self._simulator.model
            model.state.join(value.state)
            model.disturbance.join(value.disturbance)
            model.parameters.join(value.parameters)
        super().check_restored(value, current)

    def remember(self, batches: Iterable[Batch]) -> None:
        """Adds records of other days to the history."""
        loops = LoopMonitor(self.detectors)
        for batch in batches:
            self.history.add(loops.screen(batch))

    def trust(self, detector: str) -> None:
        self.health.trust(detector)
        self._filters.trust(self.detectors.index[detector])

    def update(
        self,
        batch: Batch,
        commands: Commands | None,
        incidents: Sequence[Incident],
        failed: Collection[str] = (),
    ) -> tuple[Estimate, Measurements]:
        """`commands` is None where nothing is known of them.

        The measurements returned are what the detectors read, before any bias is taken out.
        """
        raw, measured = self.health.check(batch, failed)
        start = measured.time - timedelta(seconds=measured.interval_s)
        gap_s = (start - self._time).total_seconds() if self._time else None
        if gap_s and abs(gap_s) > STAMP_TOLERANCE_SHARE * measured.interval_s:
            self._queues.wait(abs(gap_s))
        if gap_s is None or abs(gap_s) > LONGEST_BRIDGED_GAP_S:
            self._filters.restart(measured)
            self._forecaster.restart()
        elif gap_s > STAMP_TOLERANCE_SHARE * measured.interval_s:
            unseen = screen(Batch(start, gap_s, ()), self.detectors)
            self._advance(unseen, Context(commands, None, incidents, self._queues.queues()))
        queues, measured = self._follow_queues(measured, commands)
        segments = self._simulator.model.road.segment_count
        self.estimate = replace(
            self._advance(measured, Context(commands, None, incidents, queues)),
            occupancy_pct=mean_by_place(self.detectors.mainline, measured.occupancy_pct, segments),
            is_blind=self._coverage.observe(measured),
        )
        self._time = self.estimate.time
        self._forecaster.learn(self.estimate, measured.interval_s)
        self.health.compare(raw, self.estimate)
        return self.estimate, raw

    def forecast(
        self, estimate: Estimate, periods: int, incidents: Sequence[Incident] = ()
    ) -> Forecast:
        return self._forecaster.forecast(estimate, periods, incidents)

    def usual(self, time: datetime) -> Array | None:
        """The history's demands and then shares for a time, whatever today is like."""
        return self._forecaster.usual(time)

    def predict(
        self, estimate: Estimate, periods: int, incidents: Sequence[Incident] = ()
    ) -> Trajectory:
        """The traffic to come, if ramps with a queue go on as they are and the rest run free.

        When a real road breaks down is chance. So the cell model gives the mean over capacities.
        """
        model = self._simulator.model
        road, served_vph = model.road, estimate.interval.flows.origin_flow_vph.mean(axis=0)
        is_held = estimate.state.queue_veh > STANDING_QUEUE_VEH
        is_held &= road.min_rate_vph < road.origin_capacity_vph
        steps, step_s = whole_steps(PERIOD_S, road.step_s)
        disturbance = model.disturbance.join(
            self.forecast(estimate, periods, incidents).disturbance
        )
        rows, state = np.repeat(disturbance, steps, axis=0), model.state.join(estimate.state)
        rate_vph = np.where(is_held, served_vph, road.origin_capacity_vph)
        runs = [
            self._filters.leader.simulator.run(state, rate_vph, rows, parameters, step_s)
            for factor in (CAPACITY_FACTORS if estimate.equations == "ctm" else (1.0,))
            for parameters in [estimate.parameters.scaled(critical_density_veh_km_lane=factor)]
        ]
        return Trajectory.mean(runs)

    def _follow_queues(
        self, measured: Measurements, commands: Commands | None
    ) -> tuple[RampQueues, Measurements]:
        road, last = self._simulator.model.road, self.estimate
        unknown = np.full(len(road.origin_ids), np.nan)
        usual, is_jammed = self._forecaster.usual(measured.middle), np.zeros(len(unknown), bool)
        if last:
            is_jammed = last.state.density > last.parameters.critical_density_veh_km_lane
            is_jammed = is_jammed[road.merge_segment]
        return self._queues.update(
            measured,
            commands.rate_vph if commands else unknown,
            unknown if usual is None else usual[: len(unknown)],
            last.disturbance.demand_vph if last else unknown,
            is_jammed,
        )

    def _advance(self, measured: Measurements, context: Context) -> Estimate:
        anchor = self._forecaster.expected(measured.middle)
        return self._filters.update(measured, replace(context, anchor=anchor))
