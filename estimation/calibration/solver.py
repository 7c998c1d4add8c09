"""Finds the most likely values of unknowns that each have a standard normal prior."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from motorway.units import Array

REACH = 4.0  # no unknown moves further than this many standard deviations
GOOD_ENOUGH = 1e-7  # the share by which an iteration must lower the objective

Objective = Callable[[Array], tuple[float, Array]]


def most_likely(
    misfit: Objective,
    start: Array,
    evaluations: int,
    bounds: tuple[Array | float, Array | float] = (-REACH, REACH),
    scale: Array | float = 1.0,
) -> Array:
    """`scale` is smaller for unknowns that the data pin down more tightly than the rest."""

    def objective(scaled: Array) -> tuple[float, Array]:
        values = scaled * scale
        value, gradient = misfit(values)
        return value + float(values @ values) / 2, (gradient + values) * scale

    found = minimize(
        objective,
        start / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(bounds[0] / scale, bounds[1] / scale),
        options={"maxfun": evaluations, "maxcor": 30, "ftol": GOOD_ENOUGH},
    )
    return np.asarray(found.x * scale)
