"""The state from which each forecast starts: the filter's, as on the road."""

from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from estimation.calibration.busy_hours import Stretch
from estimation.calibration.observations import Observations
from estimation.estimator import EstimatorSettings
from estimation.filter.ekf import Context, TrafficFilter
from estimation.flow_balance import FlowBalance
from motorway.exchange import Estimate
from motorway.layout.detectors import Detectors
from motorway.physics.simulator import Simulator
from motorway.physics.traffic_model import TrafficModel


def filtered_starts(
    model: TrafficModel, seen: Observations, stretches: Sequence[Stretch]
) -> list[Estimate]:
    detectors = Detectors(model.road)
    balance, sections = FlowBalance(model, detectors), EstimatorSettings().section_segments
    kalman = TrafficFilter(Simulator(model), detectors, balance, sections)
    estimates, reached = [], -1
    with threadpool_limits(1):  # its matrices are small
        for rows in (it.lead_in for it in stretches):
            if rows.start > reached:
                kalman.restart(seen.measurements(rows.start, detectors))
            for row in range(max(rows.start, reached), rows.stop):
                estimate = kalman.update(seen.measurements(row, detectors), Context())
            reached = rows.stop
            estimates.append(estimate)
    return estimates
