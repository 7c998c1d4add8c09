"""One network in the service: its control loop, its optimiser's process, and a lock on both."""

import threading
from collections.abc import Iterable

from control_loop.loop import ControlLoop
from control_loop.settings import Settings
from motorway.readings import Batch
from motorway.road import Road
from recordings.archive import Archive
from service import schemas, views
from service.planner import ProcessPlanner


class Controller:
    def __init__(
        self,
        road: Road,
        settings: Settings,
        history: Iterable[Batch],
        lockstep: bool,
        archive: Archive | None,
    ) -> None:
        self.road, self._archive = road, archive
        self._planner = ProcessPlanner(road.network, settings, lockstep)
        self._loop = ControlLoop(road, settings, history=history, planner=self._planner)
        self._lock = threading.Lock()
        self.latest: schemas.RatesOut | None = None

    def start(self) -> None:
        if self._loop.needs_plans:
            self._planner.start()

    def close(self) -> None:
        self._planner.close()

    def describe(self) -> schemas.NetworkOut:
        return schemas.NetworkOut(
            name=self.road.network.name,
            strategy=self._loop.settings.strategy,
            meters=[self.road.origin_ids[n] for n in self.road.metered],
            detectors=self._loop.estimator.detectors.ids,
        )

    def step(self, measurements: schemas.MeasurementsIn) -> schemas.RatesOut:
        with self._lock:
            last, batch = self._loop.decision, measurements.batch()
            decision = self._loop.step(batch)
            if self.latest is None or decision is not last:
                self.latest = views.rates(
                    decision, measurements.key_warnings() + self._store(batch)
                )
            return self.latest

    def _store(self, batch: Batch) -> list[str]:
        """A full disk costs the record, never the rates."""
        try:
            if self._archive:
                self._archive.append(batch)
        except OSError as error:
            return [f"This batch was not stored: {error.strerror}"]
        return []

    def state(self) -> schemas.StateOut | None:
        estimate = self._loop.estimator.estimate
        return views.state(self.road, estimate) if estimate else None

    def forecast(self) -> schemas.ForecastOut | None:
        with self._lock:
            estimate = self._loop.estimator.estimate
            return views.forecast(self.road, self._loop.forecast(estimate)) if estimate else None

    def plan(self) -> schemas.PlanOut | None:
        with self._lock:
            plan = self._loop.plan()
        return views.plan(self.road, plan) if plan else None
