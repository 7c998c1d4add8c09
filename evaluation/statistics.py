"""Means and differences with 95% intervals: over a simulation's seeds, or over recorded days."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from motorway.units import Array, Mask

CONFIDENCE, POWER = 0.95, 0.8
LEAST_DAYS = 3  # in each arm, for any interval
OWN_SLOPE_DAYS = 6  # a type of day with so many gets its own slope against demand
ROUNDING = 1e-9


@dataclass(frozen=True)
class ConfidenceInterval:
    value: float
    error: float  # the standard error
    freedom: float  # its degrees of freedom

    @staticmethod
    def of(values: Sequence[float] | Array) -> "ConfidenceInterval":
        """The interval of their mean, by Student's t. A single value has NaN as its margin."""
        count = len(values)
        error = np.std(values, ddof=1) / math.sqrt(count) if count > 1 else math.nan
        return ConfidenceInterval(float(np.mean(values)), float(error), count - 1)

    def text(self, sign: str = "", digits: int = 0) -> str:
        margin = "" if math.isnan(self.margin) else f" ± {self.margin:,.{digits}f}"
        return f"{self.value:{sign},.{digits}f}{margin}"

    @property
    def margin(self) -> float:
        return float(stdtrit(self.freedom, (1 + CONFIDENCE) / 2)) * self.error

    @property
    def low(self) -> float:
        return self.value - self.margin

    @property
    def high(self) -> float:
        return self.value + self.margin


@dataclass(frozen=True)
class Difference(ConfidenceInterval):
    """The mean of one arm of a trial, less that of the baseline arm."""

    baseline: float  # what the baseline would have given on all the days
    days: int

    @property
    def is_clear(self) -> bool:
        return abs(self.value) > self.margin + ROUNDING * (1 + abs(self.baseline))

    def pct(self, value: float) -> float | None:
        return 100 * value / self.baseline if self.baseline > ROUNDING else None

    def days_to_find(self, change: float) -> int:
        """The days, of both arms together, that find such a change with a power of 80%."""
        days = 2 * LEAST_DAYS
        while True:
            freedom = max(self.freedom * days / self.days, 1)
            errors = stdtrit(freedom, (1 + CONFIDENCE) / 2) + stdtrit(freedom, POWER)
            if errors * self.error * math.sqrt(self.days / days) <= change:
                return days
            days += 2 * math.ceil(days / 200)


def mean_over_days(values: Array) -> ConfidenceInterval | None:
    known = values[np.isfinite(values)]
    return ConfidenceInterval.of(known) if len(known) >= LEAST_DAYS else None


def difference(
    values: Array, is_treated: Mask, types: np.ndarray, demand: Array | None
) -> Difference | None:
    """By least squares on the arm, the type of day and the demand. None if the days cannot tell.

    Bad days scatter more than good ones, and one arm more than the other. So the error is the
    robust one, HC2, with Bell and McCaffrey's degrees of freedom.
    """
    is_used = np.isfinite(values)
    is_used &= np.isin(
        types, np.intersect1d(types[is_used & is_treated], types[is_used & ~is_treated])
    )
    values, is_treated, types = values[is_used], is_treated[is_used], types[is_used]
    if min(is_treated.sum(), (~is_treated).sum()) < LEAST_DAYS:
        return None
    columns = [is_treated, *(types == it for it in np.unique(types))]
    if demand is not None:
        columns += _demand_columns(demand[is_used], types)
    design = np.column_stack(columns).astype(float)
    inverse = np.linalg.pinv(design, ROUNDING)
    weights, to_residuals = inverse[0], np.eye(len(values)) - design @ inverse
    if abs(weights @ is_treated - 1) > 1e-6 or np.trace(to_residuals) < 1.5:
        # The demand alone tells the arms apart, or no days are left to show the scatter.
        return None
    scales = weights / np.sqrt(np.maximum(np.diag(to_residuals), ROUNDING))
    error = np.linalg.norm(scales * (to_residuals @ values))
    spread = scales[:, None] * to_residuals * scales
    freedom, change = np.trace(spread) ** 2 / np.sum(spread**2), weights @ values
    baseline = values.mean() - change * is_treated.mean()
    return Difference(float(change), float(error), float(freedom), float(baseline), len(values))


def _demand_columns(demand: Array, types: np.ndarray) -> list[Array]:
    excess = demand / max(demand.mean(), 1)
    names, counts = np.unique(types, return_counts=True)
    for name in names:
        excess[types == name] -= excess[types == name].mean()
    return [excess, *(excess * (types == day_type) for day_type in names[counts >= OWN_SLOPE_DAYS])]
