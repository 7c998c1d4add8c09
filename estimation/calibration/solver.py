"""Finds the most likely values of unknowns that each have a standard normal prior."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from motorway.units import Array

REACH = 4.0  # no unknown moves further than this many standard deviations
SIZE_MEMORY = 0.97  # of a gradient's usual size, from one move to the next
GOOD_ENOUGH = 1e-7  # the share by which an iteration must lower the objective

Objective = Callable[[Array], tuple[float, Array]]


def most_likely(misfit: Objective, start: Array, evaluations: int) -> Array:
    def objective(values: Array) -> tuple[float, Array]:
        value, gradient = misfit(values)
        return value + float(values @ values) / 2, gradient + values

    found = minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(-REACH, REACH),
        options={"maxfun": evaluations, "maxcor": 30, "ftol": GOOD_ENOUGH},
    )
    return np.asarray(found.x)


class Adam:
    """Turns noisy gradients into moves of about one unit, for as long as they keep their sign."""

    def __init__(self, memory: float) -> None:
        self._memory, self._moves = memory, 0
        self._mean: Array | float = 0.0
        self._square: Array | float = 0.0

    def move(self, gradient: Array) -> Array:
        self._moves += 1
        self._mean = gradient + self._memory * (self._mean - gradient)
        self._square = gradient**2 + SIZE_MEMORY * (self._square - gradient**2)
        return self._mean / (np.sqrt(self._square / (1 - SIZE_MEMORY**self._moves)) + 1e-9)
