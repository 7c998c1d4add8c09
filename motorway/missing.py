"""Arrays in which NaN is a missing value."""

import warnings

import numpy as np
from scipy.ndimage import uniform_filter1d

from motorway.units import Array


def known_or(values: Array, otherwise: Array | float = 0.0) -> Array:
    """Like NumPy's `nan_to_num`, which takes five times as long on arrays of our size."""
    return np.where(np.isnan(values), otherwise, values)


def nan_mean(values: Array, axis: int | tuple[int, ...] = 0) -> Array:
    """NaN where nothing is known, without NumPy's warning."""
    is_known = np.isfinite(values)
    return mean_of(np.where(is_known, values, 0).sum(axis=axis), is_known.sum(axis=axis))


def nan_median(values: Array) -> Array:
    """Along the first axis. NaN where nothing is known, without NumPy's warning."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, axis=0)


def mean_of(total: Array, weight: Array) -> Array:
    """NaN where there is no weight."""
    return total / np.where(weight > 0, weight, np.nan)


def centred_mean(values: Array, rows: float) -> Array:
    """A moving mean of the known values, over a window of about `rows` rows centred on each."""
    total, weight = (
        uniform_filter1d(series, 2 * int(rows / 2) + 1, axis=0, mode="reflect")
        for series in (np.where(np.isfinite(values), values, 0), 1.0 * np.isfinite(values))
    )
    return mean_of(total, weight.round(9))


def running_mean(mean: Array, value: Array, age: Array | float) -> Array:
    """Updates an exponential mean that has aged by `age` time constants. A NaN restarts it."""
    return value + np.exp(-age) * known_or(mean - value)
