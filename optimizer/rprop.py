"""Projected RPROP on [0, 1]: each control has its own step, and only the gradient's sign counts.

The cost has kinks and gradients that differ by orders of magnitude, which slow quasi-Newton
methods but not this one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from motorway.units import Array

GROWTH, SHRINKAGE = 1.2, 0.5
LARGEST_STEP, SMALLEST_STEP = 0.2, 1e-6
FLAT_GRADIENT = 1e-9  # veh.h: the sign of anything smaller is rounding
PATIENCE = 20  # iterations in which the cost must fall ...
PROGRESS = 1e-5  # ... by this share


@dataclass(frozen=True)
class Descent:
    best: Array
    cost: float
    iterations: int


def descend(
    cost_and_gradient: Callable[[Array], tuple[float, Array]],
    start: Array,
    first_step: float,
    iterations: int,
    out_of_time: Callable[[], bool],
) -> Descent:
    """Returns the best point seen, since RPROP's cost does not fall at every iteration."""
    point, best, best_cost = start, start, math.inf
    step, previous_sign = np.full_like(start, first_step), np.zeros_like(start)
    record: list[float] = []
    while len(record) < iterations and not out_of_time():
        cost, gradient = cost_and_gradient(point)
        if not (math.isfinite(cost) and np.isfinite(gradient).all()):
            break
        if cost < best_cost:
            best, best_cost = point, cost
        record.append(best_cost)
        sign = np.sign(gradient) * (np.abs(gradient) > FLAT_GRADIENT)
        sign[((point >= 1) & (sign < 0)) | ((point <= 0) & (sign > 0))] = 0
        stalled = len(record) > PATIENCE and record[-PATIENCE] - best_cost < PROGRESS * best_cost
        if stalled or not sign.any():
            break
        agreement = sign * previous_sign
        step *= np.select([agreement > 0, agreement < 0], [GROWTH, SHRINKAGE], 1.0)
        step = np.clip(step, SMALLEST_STEP, LARGEST_STEP)
        previous_sign = np.where(agreement < 0, 0, sign)
        point = np.clip(point - previous_sign * step, 0, 1)
    return Descent(best, best_cost, len(record))
