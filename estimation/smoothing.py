"""A running mean of readings that may be missing."""

import numpy as np

from motorway.missing import known_or
from motorway.units import Array


def running_mean(mean: Array, value: Array, age: Array | float) -> Array:
    """An exponential mean that has aged by `age` time constants. It starts afresh after a NaN."""
    return value + np.exp(-age) * known_or(mean - value)
