"""A linear forecast of what stations will read, from today's departure from the usual day.

Its weights are learnt from the history, by forecasting each day from the others, and go on
learning from today as its forecasts come true or not.
"""

import numpy as np

from estimation.forecasting.history import BINS_PER_DAY, smoothed
from motorway.missing import known_or, nan_mean
from motorway.units import Array, Indices

LAGS = 4  # five-minute means: the last one, and three before it
NEAR_KM, FAR_KM = 2.0, 5.0
SHARP_BINS, BLURRED_BINS = 1.0, 5.0  # a jam comes a little earlier or later from day to day
# The weights with which learning starts: 0.6 of a departure lasts, and the usual day is blurred.
PRIOR = np.array([0.6, 0.0, 0.6, -0.35, *[0.0] * 8])
PRIOR_STRENGTH = 2.0  # the ridge penalty towards those weights, in squares of the scale
OUTLIER_SHARE = 0.25  # of the scale: a larger error teaches less, so that no incident rules
MEMORY_DAYS = 10.0

MEAN_BINS = 12.0  # an hour: a jam is then a departure from the mean, which neighbours share
# A few days give a noisy covariance. It is damped with distance, and mixed with a smooth one.
DAMPING_KM, SMOOTH_KM, SMOOTH_SHARE = 10.0, 4.0, 0.3
NOISE_SHARE = 0.05  # of the variance


class UsualDay:
    """The usual day, a row per bin, sharp and blurred in time."""

    def __init__(self, days: Array) -> None:
        mean = nan_mean(days)
        self.sharp, self.blurred = smoothed(mean, SHARP_BINS), smoothed(mean, BLURRED_BINS)


class StationRegression:
    """For one quantity and one horizon. `scale` is a large value of that quantity."""

    def __init__(self, station_km: Array, bins_ahead: int, scale: float) -> None:
        self._ahead, self._outlier = bins_ahead, OUTLIER_SHARE * scale
        offset_km = station_km - station_km[:, None]
        self._next, self._previous, self._beyond, self._others = (
            1.0 * ((low < offset_km) & (offset_km <= high) & (offset_km != 0))
            for low, high in ((0, NEAR_KM), (-NEAR_KM, 0), (NEAR_KM, FAR_KM), (-np.inf, np.inf))
        )
        self._ridge = PRIOR_STRENGTH * scale**2 * np.eye(len(PRIOR))
        self._squares, self._products = np.zeros_like(self._ridge), np.zeros(len(PRIOR))

    def train(self, days: Array) -> None:
        """Trains on the history, each day against the others. `days` is day x bin x station."""
        bins = np.arange(LAGS - 1, BINS_PER_DAY - self._ahead)
        for n, day in enumerate(days if len(days) > 1 else ()):
            recent = np.array([day[bins - lag] for lag in range(LAGS)])
            base, features = self.features(recent, UsualDay(np.delete(days, n, axis=0)), bins)
            self.learn(features, day[bins + self._ahead] - base, days=0)

    def features(self, recent: Array, usual: UsualDay, now: Indices | int) -> tuple[Array, Array]:
        """The forecast is the base plus the weighted features. `recent` has a row per lag.

        Where the usual day is not known, the mean of the recent readings stands in for it.
        """
        then, latest = (now + self._ahead) % BINS_PER_DAY, recent[0]
        profiles = usual.sharp[now], usual.sharp[then], usual.blurred[now], usual.blurred[then]
        is_known = np.isfinite(sum(profiles))
        sharp, sharp_then, blurred, blurred_then = np.where(is_known, profiles, nan_mean(recent))
        departure, trend = latest - sharp, latest - recent[2]
        around = (self._next, self._previous, self._beyond, self._others)
        columns = [
            departure,
            sharp_then - sharp,
            blurred_then - sharp_then,
            blurred - sharp,
            latest - recent[1],
            latest - recent[3],
            *(_mean_over(stations, departure) for stations in around),
            *(_mean_over(stations, trend) for stations in around[:2]),
        ]
        return sharp_then, np.stack(columns, axis=-1)

    def predict(self, base: Array, features: Array) -> Array:
        weights = np.linalg.solve(self._squares + self._ridge, self._products + self._ridge @ PRIOR)
        return base + known_or(features) @ weights

    def learn(self, features: Array, outcome: Array, days: float) -> None:
        """`outcome` is the reading less the base. What was learnt before ages by `days`."""
        known = np.isfinite(outcome) & np.isfinite(features).all(axis=-1)
        features, outcome, kept = features[known], outcome[known], np.exp(-days / MEMORY_DAYS)
        error = abs(self.predict(-outcome, features))
        weighted = features.T * (self._outlier / np.maximum(error, self._outlier))
        self._squares = kept * self._squares + weighted @ features
        self._products = kept * self._products + weighted @ outcome


def _mean_over(stations: Array, values: Array) -> Array:
    return known_or(values) @ stations.T / np.maximum(np.isfinite(values) @ stations.T, 1)


class Kriging:
    """What a silent station would read, from how it has moved with the other stations before.

    For one quantity. `days` is day x bin x station.
    """

    def __init__(self, station_km: Array, days: Array) -> None:
        self._mean = smoothed(nan_mean(days), MEAN_BINS)
        departures = (days - self._mean).reshape(-1, max(1, len(station_km)))
        counts = np.isfinite(departures).sum(axis=0)
        scaled = known_or(departures) / np.sqrt(np.maximum(counts, 1))
        sample = scaled.T @ scaled
        spread, apart_km = np.sqrt(np.diag(sample)), abs(station_km - station_km[:, None])
        smooth = np.outer(spread, spread) * np.exp(-apart_km / SMOOTH_KM)
        self._covariance = (1 - SMOOTH_SHARE) * sample * np.exp(-apart_km / DAMPING_KM)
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
