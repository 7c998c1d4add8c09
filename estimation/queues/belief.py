"""A normal belief about one ramp's unknowns, and the ways in which evidence changes it.

Evidence is always about a weighted sum of the unknowns. Where it has several explanations, each
gives a case, and the cases are merged into the normal belief with the same mean and spread. This
is assumed-density filtering. It is written in CasADi's symbols, and so runs as machine code.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import casadi as ca
from casadi import SX

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
FAR_SIGMAS, FRACTION_TERMS = 5.0, 14


@dataclass(frozen=True)
class Belief:
    """A multivariate normal distribution. `weights` always select a weighted sum of unknowns."""

    mean: SX
    covariance: SX
    log_weight: SX = 0.0  # the log-likelihood of the evidence in this case

    def mean_of(self, weights: SX) -> SX:
        return ca.dot(self.mean, weights)

    def variance_of(self, weights: SX) -> SX:
        return ca.fmax(ca.dot(self.covariance @ weights, weights), 0)

    def measured(self, weights: SX, value: SX, variance: SX) -> Self:
        """Given a noisy reading of the sum: Kalman's update. NaN is no reading."""
        is_read = is_known(value)
        spread = self.variance_of(weights) + ca.if_else(is_read, variance, 1)
        miss = known_or(value - self.mean_of(weights), 0)
        fit = -0.5 * (miss**2 / spread + ca.log(spread)) - LOG_ROOT_TWO_PI
        return self._updated(weights, miss / spread, is_read / spread, is_read * fit)

    def above(self, weights: SX, variance: SX, level: SX = 0) -> Self:
        """Given that the sum, with some noise, is above a level: a truncated normal's moments."""
        deviation = ca.sqrt(self.variance_of(weights) + variance)
        sigmas = (self.mean_of(weights) - level) / deviation
        fit, shift = _normal_tail(sigmas)
        narrowing = clipped(shift * (shift + sigmas), 0, 1)
        return self._updated(weights, shift / deviation, narrowing / deviation**2, fit)

    def changed(self, unknown: int, weights: SX, offset: SX = 0, variance: SX = 0) -> Self:
        """After an unknown has become a weighted sum, plus an offset and a noise."""
        mean, covariance, along = SX(self.mean), SX(self.covariance), self.covariance @ weights
        covariance[:, unknown], covariance[unknown, :] = along, along.T
        covariance[unknown, unknown] = self.variance_of(weights) + variance
        mean[unknown] = self.mean_of(weights) + offset
        return replace(self, mean=mean, covariance=covariance)

    def weighted(self, odds: SX) -> Self:
        return replace(self, log_weight=self.log_weight + ca.log(odds))

    def where(self, is_selected: SX, other: "Belief") -> "Belief":
        """This belief if the condition holds, and else the other."""
        return Belief(
            ca.if_else(is_selected, self.mean, other.mean),
            _symmetric(ca.if_else(is_selected, self.covariance, other.covariance)),
        )

    def _updated(self, weights: SX, step: SX, narrowing: SX, fit: SX) -> Self:
        along = self.covariance @ weights
        covariance = _symmetric(self.covariance - (narrowing * along) @ along.T)
        return type(self)(self.mean + step * along, covariance, self.log_weight + fit)


def merged(*cases: Belief) -> tuple[Belief, list[SX]]:
    """One belief for all the cases, and the chance of each."""
    best = reduce(ca.fmax, (it.log_weight for it in cases))
    odds = [ca.exp(it.log_weight - best) for it in cases]
    chances = [it / sum(odds) for it in odds]
    pairs = list(zip(chances, cases, strict=True))
    mean: SX = sum(chance * case.mean for chance, case in pairs)
    spreads = (
        chance * (case.covariance + (case.mean - mean) @ (case.mean - mean).T)
        for chance, case in pairs
    )
    return Belief(mean, _symmetric(sum(spreads))), chances


def is_known(value: SX) -> SX:
    return ca.fabs(value) < 1e300  # CasADi would simplify the usual test for NaN away


def known_or(value: SX, otherwise: SX) -> SX:
    return ca.if_else(is_known(value), value, otherwise)


def clipped(value: SX, lowest: SX, highest: SX) -> SX:
    return ca.fmin(ca.fmax(value, lowest), highest)


def _symmetric(matrix: SX) -> SX:
    return ca.triu2symm(ca.triu(matrix))


def _normal_tail(sigmas: SX) -> tuple[SX, SX]:
    """The logarithm of the normal distribution function, and the density over that function.

    Far out, `erf` has no digits left, and Laplace's continued fraction takes over.
    """
    log_density, is_far = -0.5 * sigmas**2 - LOG_ROOT_TWO_PI, sigmas < -FAR_SIGMAS
    chance = 0.5 + 0.5 * ca.erf(ca.fmax(sigmas, -FAR_SIGMAS) / math.sqrt(2))
    ratio = distance = ca.fmax(-sigmas, FAR_SIGMAS)
    for term in range(FRACTION_TERMS, 0, -1):
        ratio = distance + term / ratio
    return (
        ca.if_else(is_far, log_density - ca.log(ratio), ca.log(chance)),
        ca.if_else(is_far, ratio, ca.exp(log_density) / chance),
    )
