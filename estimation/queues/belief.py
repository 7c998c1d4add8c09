"""A normal belief about each ramp's unknowns, and the ways in which evidence changes it.

Evidence is always about a weighted sum of the unknowns. Where it has several explanations, each
gives a case, and the cases are merged into the normal belief with the same mean and spread. This
is assumed-density filtering. Every array has the ramps along its first axis.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from motorway.units import Array, Mask

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Belief:
    mean: Array
    covariance: Array
    log_weight: Array | float = 0.0  # how well this case has explained the evidence

    def of(self, weights: Array) -> tuple[Array, Array]:
        """The mean and the variance of a weighted sum."""
        spread = (self._with(weights) * weights).sum(axis=1)
        return (self.mean * weights).sum(axis=1), np.maximum(spread, 0)

    def measured(self, weights: Array, value: Array | float, variance: Array | float) -> Self:
        """Given a noisy reading of the sum: Kalman's update. NaN is no reading."""
        mean, spread = self.of(weights)
        is_read, spread = np.isfinite(value), spread + np.nan_to_num(variance, nan=1.0)
        miss = np.where(is_read, value - mean, 0)
        fit = -0.5 * (miss**2 / spread + np.log(spread)) - LOG_ROOT_TWO_PI
        return self._updated(weights, miss / spread, is_read / spread, is_read * fit)

    def above(self, weights: Array, variance: Array | float, level: Array | float = 0) -> Self:
        """Given that the sum, with some noise, is above a level: a truncated normal's moments."""
        mean, spread = self.of(weights)
        deviation = np.sqrt(spread + variance)
        sigmas = (mean - level) / deviation
        fit = log_ndtr(sigmas)
        shift = np.exp(-0.5 * sigmas**2 - LOG_ROOT_TWO_PI - fit)
        narrowing = np.clip(shift * (shift + sigmas), 0, 1)
        return self._updated(weights, shift / deviation, narrowing / deviation**2, fit)

    def changed(
        self, unknown: int, weights: Array, offset: Array | float = 0, variance: Array | float = 0
    ) -> Self:
        """After an unknown has become a weighted sum, plus an offset and a noise."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        value, spread = self.of(weights)
        covariance[:, unknown] = covariance[:, :, unknown] = self._with(weights)
        mean[:, unknown], covariance[:, unknown, unknown] = value + offset, spread + variance
        return replace(self, mean=mean, covariance=covariance)

    def weighted(self, odds: Array | float) -> Self:
        with np.errstate(divide="ignore"):
            return replace(self, log_weight=self.log_weight + np.log(odds))

    def where(self, is_meant: Mask, other: "Belief") -> "Belief":
        return Belief(
            np.where(is_meant[:, None], self.mean, other.mean),
            np.where(is_meant[:, None, None], self.covariance, other.covariance),
        )

    def _with(self, weights: Array) -> Array:
        """Each unknown's covariance with the sum."""
        return (self.covariance @ weights[..., None])[..., 0]

    def _updated(self, weights: Array, step: Array, narrowing: Array, fit: Array) -> Self:
        along = self._with(weights)
        covariance = self.covariance - narrowing[:, None, None] * _outer(along)
        return type(self)(self.mean + step[:, None] * along, covariance, self.log_weight + fit)


def merged(*cases: Belief) -> tuple[Belief, Array]:
    """One belief for all the cases, and the chance of each."""
    logs = np.array([it.log_weight for it in cases])
    chances = np.exp(logs - logs.max(axis=0))
    chances /= chances.sum(axis=0)
    means = np.array([it.mean for it in cases])
    mean = np.einsum("cr,cri->ri", chances, means)
    spreads = np.array([it.covariance for it in cases]) + _outer(means - mean)
    return Belief(mean, np.einsum("cr,crij->rij", chances, spreads)), chances


def _outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]
