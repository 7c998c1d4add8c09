"""The covariance, kept in overlapping sections so that its cost grows only with the road's length.

One mean serves the whole road. Each section runs a filterpy filter over its core and a margin
around it, and corrects only its core.
"""

from dataclasses import dataclass

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy import sparse

from estimation.filter.dynamics import Dynamics
from estimation.filter.noise import ProcessNoise
from motorway.plumbing.stored_state import StateError, Stateful, stored
from motorway.units import Array, Mask

MARGIN_SEGMENTS = 4
CUT_DOUBT = 4.0  # multiplies the model's error at the edge of a section
# A larger surprise still counts, but no more than one of this size: a jam gets in, a glitch less.
SURPRISE_SIGMAS = 3.0
# Surprises that keep their sign mean that the traffic has changed. The model is then trusted less
# around that detector, until the filter has caught up.
DRIFT_GAIN, DRIFT_SIGMAS, DRIFT_REACH_SEGMENTS, MAX_DOUBT = 0.5, 1.5, 2, 15.0


@dataclass(frozen=True)
class Evidence:
    """A value per channel; NaN where it was not measured."""

    measured: Array
    variance: Array


class Section(Stateful):
    remembered = stored(covariance="_covariance", drift="_drift")

    def __init__(self, dynamics: Dynamics, core: Mask, neighbours: sparse.csr_array) -> None:
        covered = _widened(core, neighbours, MARGIN_SEGMENTS)
        self._states = np.flatnonzero(covered[dynamics.state_home])
        self._channels = np.flatnonzero(covered[dynamics.channel_home])

        self._is_core = core[dynamics.state_home[self._states]]
        self._is_queue_channel = self._channels >= dynamics.channels.slices["queue_veh"].start
        traffic_size = dynamics.model.state.size
        traffic = self._states[self._states < traffic_size]
        self._traffic_count = len(traffic)
        rows = np.concatenate([traffic, traffic_size + self._channels])
        self._jacobian = dynamics.jacobian_pattern[rows][:, self._states]
        self._non_zeros = self._jacobian.data.astype(np.intp) - 1
        # States that depend on others outside the section are less sure than the section knows.
        inputs = np.diff(dynamics.jacobian_pattern[traffic].indptr)
        self._is_cut = np.zeros(len(self._states), dtype=bool)
        self._is_cut[: len(traffic)] = np.diff(self._jacobian.indptr)[: len(traffic)] < inputs
        homes = dynamics.channel_home[self._channels] == np.arange(len(core))[:, None]
        reach = _widened(homes, neighbours, DRIFT_REACH_SEGMENTS)
        self._answers_for = reach[dynamics.state_home[self._states]]  # state x channel
        self._answers_for[self._states >= dynamics.diagram.start] = False
        self._drift = np.zeros(len(self._channels))
        self._filter = ExtendedKalmanFilter(len(self._states), len(self._channels))
        self._upper = np.triu(np.ones((len(self._states),) * 2, dtype=bool))
        self._blocks, self.has_covariance = " ".join(dynamics.blocks), False

    @property
    def _covariance(self) -> tuple[str, Array] | None:
        """The blocks that it is of, and its upper triangle: it is most of all that is stored."""
        return (self._blocks, self._filter.P[self._upper]) if self.has_covariance else None

    @_covariance.setter
    def _covariance(self, covariance: tuple[str, Array] | None) -> None:
        if covariance:
            blocks, triangle = covariance
            if blocks != self._blocks or triangle.shape != (self._upper.sum(),):
                raise StateError("it is the covariance of other states")
            self._filter.P = np.empty(self._upper.shape)
            self._filter.P[self._upper] = self._filter.P.T[self._upper] = triangle
        self.has_covariance = covariance is not None

    def restart(self, noise: ProcessNoise) -> None:
        self._filter.P = noise.covariance(self._states, doubt=np.ones(len(self._states)))
        self._drift[:], self.has_covariance = 0, True

    def correct(
        self, prior: Array, expected: Array, jacobians: Array, evidence: Evidence, posterior: Array
    ) -> None:
        """Corrects the state at the start of a window by the means over that window."""
        kalman = self._filter
        kalman.F, sensitivity = self._chain(jacobians)
        known = np.isfinite(evidence.measured[self._channels])
        self._drift *= 1 - DRIFT_GAIN
        if not known.any():
            return
        channels, sensitivity = self._channels[known], sensitivity[known]
        measured, variance = evidence.measured[channels], evidence.variance[channels]
        spread = np.einsum("ij,ij->i", sensitivity @ kalman.P, sensitivity) + variance
        sigmas = (measured - expected[channels]) / np.sqrt(spread)
        self._drift[known] += DRIFT_GAIN * sigmas
        variance = variance + spread * np.maximum(np.abs(sigmas) / SURPRISE_SIGMAS - 1, 0)
        kalman.x = prior[self._states]
        kalman.update(
            measured, lambda _: sensitivity, lambda _: expected[channels], np.diag(variance)
        )
        posterior[self._states[self._is_core]] = kalman.x[self._is_core]

    def predict(self, noise: ProcessNoise, persistence: Array, widest: ProcessNoise) -> None:
        """Carries the covariance to the end of the window that `correct` has just seen."""
        kalman = self._filter
        kalman.F = persistence[self._states, None] * kalman.F
        drift = np.max(self._answers_for * np.abs(self._drift), axis=1, initial=0)
        doubt = np.clip(
            (drift / DRIFT_SIGMAS) ** 2, np.where(self._is_cut, CUT_DOUBT, 1), MAX_DOUBT
        )
        kalman.Q = noise.covariance(self._states, doubt)
        kalman.x = np.zeros(len(self._states))
        kalman.predict()
        # Stop-and-go waves are unstable, so unobserved variances would grow without bound.
        ceiling = widest.variance(self._states)
        scale = np.sqrt(ceiling / np.maximum(np.diag(kalman.P), ceiling))
        kalman.P = (kalman.P + kalman.P.T) / 2 * np.outer(scale, scale)

    def _chain(self, jacobians: Array) -> tuple[Array, Array]:
        """The final state and the channels, differentiated by the state at the start."""
        transition = np.eye(len(self._states))
        total = np.zeros((len(self._channels), len(self._states)))
        for non_zeros in jacobians[:, self._non_zeros]:
            self._jacobian.data = non_zeros
            product = self._jacobian @ transition
            transition[: self._traffic_count] = product[: self._traffic_count]
            latest = product[self._traffic_count :]
            total += latest
        return transition, np.where(self._is_queue_channel[:, None], latest, total / len(jacobians))


def cut_into_sections(dynamics: Dynamics, core_segments: int) -> list[Section]:
    count = dynamics.model.road.segment_count
    # Segments are neighbours if a state of one drives a state of the other.
    rows, columns = dynamics.jacobian_pattern[: dynamics.model.state.size].nonzero()
    home = dynamics.state_home
    drives = sparse.csr_array((np.ones(len(rows)), (home[rows], home[columns])), (count, count))
    neighbours = drives + drives.T
    cores = np.array_split(np.arange(count), -(-count // core_segments))
    return [Section(dynamics, np.isin(np.arange(count), core), neighbours) for core in cores]


def _widened(segments: Mask, neighbours: sparse.csr_array, reach: int) -> Mask:
    for _ in range(reach):
        segments = neighbours @ segments > 0
    return segments
