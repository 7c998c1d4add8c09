"""Scores a replay's expected speeds against the recorded ones, beside simple baselines."""

from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from estimation.forecasting.history import History, bin_position, hour_of
from estimation.forecasting.model_speeds import HORIZONS_MIN
from motorway.errors import InputError, suggestion
from motorway.layout.detectors import Detectors
from motorway.layout.road import Road
from motorway.missing import nan_mean
from motorway.units import Array, Mask

BLEND, MODEL = "rampctl", "model alone"  # speed_kmh and model_speed_kmh of estimates.csv
LASTING_SHARE = 0.6  # of the departure from the usual speed, that one baseline carries forward


@dataclass(frozen=True)
class Scoring:
    stations: Collection[str] = ()  # all mainline stations, if empty
    dark: Collection[str] = ()  # hidden from the control loop
    hours: tuple[float, float] = (0, 24)  # local


class Scorer:
    """All methods of a task are scored on the same readings: those that each of them can give."""

    def __init__(
        self, road: Road, detectors: Detectors, history: History, scoring: Scoring
    ) -> None:
        self._zone, self._history, self._hours = road.network.zone, history, scoring.hours
        self._stations, self._km = detectors.mainline.detector, detectors.station_km
        self._is_scored = _chosen(detectors, scoring.stations or detectors.mainline_ids, "--score")
        self._is_dark = _chosen(detectors, scoring.dark, "--dark")
        self._day: date | None = None
        self._past: deque[tuple[datetime, Array, Array]] = deque()  # time, speed, usual speed
        self._sums: dict[tuple[str, str], Array] = defaultdict(lambda: np.zeros(2))

    def add(
        self,
        time: datetime,
        interval_s: float,
        speed_kmh: Array,
        expected: dict[int, Array],
        model_kmh: dict[int, Array],
    ) -> None:
        """`speed_kmh` has a value per mainline station, the dark ones too."""
        middle = (time - timedelta(seconds=interval_s / 2)).astimezone(self._zone)
        if middle.date() != self._day:
            self._begin_day(middle.date())
        usual = self._usual[int(bin_position(middle))]
        self._past.append((time, np.where(self._is_dark, np.nan, speed_kmh), usual))
        while time - self._past[0][0] > timedelta(minutes=HORIZONS_MIN[-1]):
            self._past.popleft()
        if not self._hours[0] <= hour_of(middle, self._zone) < self._hours[1]:
            return
        interpolated_kmh = self._interpolated(speed_kmh)
        methods = {BLEND: expected[0][1], MODEL: model_kmh[0], "interpolation": interpolated_kmh}
        methods["interpolation + usual offset"] = interpolated_kmh + self._offset
        self._count("dark stations", np.where(self._is_dark, speed_kmh, np.nan), methods)
        for minutes in HORIZONS_MIN[1:]:
            known = [past for past in self._past if past[0] <= time - timedelta(minutes=minutes)]
            for _, earlier_kmh, usual_earlier_kmh in known[-1:]:
                methods = {BLEND: expected[minutes][1], MODEL: model_kmh[minutes]}
                methods |= {"persistence": earlier_kmh, "usual": usual}
                methods["usual + 0.6 x departure"] = usual + LASTING_SHARE * (
                    earlier_kmh - usual_earlier_kmh
                )
                scored = np.where(self._is_scored, speed_kmh, np.nan)
                self._count(f"{minutes} minutes ahead", scored, methods)

    def scores(self) -> list[dict[str, object]]:
        by_task = sorted(self._sums.items(), key=lambda item: item[0][0])
        return [
            {
                "task": task,
                "method": method,
                "rmse_kmh": round((total / count) ** 0.5, 2),
                "readings": int(count),
            }
            for (task, method), (total, count) in by_task
        ]

    def _begin_day(self, day: date) -> None:
        self._day, days = day, self._history.days_like(day)[:, :, 1, self._stations]
        mean = np.pad(nan_mean(days), ((1, 1), (0, 0)), constant_values=np.nan)
        self._usual = nan_mean(np.array([mean[:-2], mean[1:-1], mean[2:]]))  # over 15 minutes
        first, last = (round(hour * 12) for hour in self._hours)
        rows = days[:, first:last].reshape(len(days) * (last - first), len(self._km))
        offsets = np.array([it - self._interpolated(it) for it in rows]).reshape(rows.shape)
        self._offset = nan_mean(offsets)

    def _interpolated(self, speed_kmh: Array) -> Array:
        visible = np.flatnonzero(self._is_scored & ~self._is_dark & np.isfinite(speed_kmh))
        visible = visible[np.argsort(self._km[visible])]
        return (
            np.interp(self._km, self._km[visible], speed_kmh[visible])
            if len(visible)
            else np.nan * self._km
        )

    def _count(self, task: str, truth: Array, methods: dict[str, Array]) -> None:
        errors = {
            name: values - truth
            for name, values in methods.items()
            if np.isfinite(values - truth).any()
        }
        common = np.isfinite(sum(errors.values(), truth))
        for name, error in errors.items() if common.any() else ():
            self._sums[task, name] += np.sum(error[common] ** 2), common.sum()


def _chosen(detectors: Detectors, names: Collection[str], option: str) -> Mask:
    for name in names:
        if name not in detectors.mainline_ids:
            hint = suggestion(name, detectors.mainline_ids)
            raise InputError(f"{option}: there is no mainline detector '{name}'. {hint}")
    return np.array([it in names for it in detectors.mainline_ids], dtype=bool)
