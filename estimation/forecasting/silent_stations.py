"""What a silent station would read, from how it has moved with the other stations before."""

import numpy as np

from estimation.forecasting.history import smoothed
from motorway.missing import known_or, nan_mean
from motorway.units import Array

MEAN_BINS = 12.0  # an hour: a jam is then a departure from the mean, which neighbours share
# A few days give a noisy covariance. It is damped with distance, and mixed with a smooth one.
DAMPING_KM, SMOOTH_KM, SMOOTH_SHARE = 10.0, 4.0, 0.3
NOISE_SHARE = 0.05  # of the variance


class Kriging:
    """For one quantity. `days` is day x bin x station."""

    def __init__(self, station_km: Array, days: Array) -> None:
        self._mean = smoothed(nan_mean(days), MEAN_BINS)
        departures = (days - self._mean).reshape(-1, max(1, len(station_km)))
        counts = np.isfinite(departures).sum(axis=0)
        scaled = known_or(departures) / np.sqrt(np.maximum(counts, 1))
        seen = scaled.T @ scaled
        spread, apart_km = np.sqrt(np.diag(seen)), abs(station_km - station_km[:, None])
        smooth = np.outer(spread, spread) * np.exp(-apart_km / SMOOTH_KM)
        self._covariance = (1 - SMOOTH_SHARE) * seen * np.exp(-apart_km / DAMPING_KM)
        self._covariance += SMOOTH_SHARE * smooth

    def fill(self, readings: Array, time_bin: int) -> tuple[Array, Array]:
        """For each station, its value given those that were read, and the variance left."""
        mean, covariance = self._mean[time_bin], self._covariance
        known = np.flatnonzero(np.isfinite(readings - mean))
        among = covariance[np.ix_(known, known)]
        noise = np.diag(NOISE_SHARE * np.diag(among) + 1e-9)
        weights = np.linalg.solve(among + noise, covariance[known])
        variance = np.diag(covariance) - np.sum(weights * covariance[known], axis=0)
        return mean + (readings - mean)[known] @ weights, variance
