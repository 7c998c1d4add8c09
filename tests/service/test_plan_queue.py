"""Whose plan is solved next."""

from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pytest

from control_loop.loop import ControlLoop
from control_loop.orders import Orders
from control_loop.settings import Settings
from motorway.physics.incidents import Incident
from motorway.readings import Reading
from service.solving.plan_queue import LONGEST_YIELD_S, PlanJob, PlanQueue
from service.solving.planner import ProcessPlanner, urgency
from tests.roads import CORRIDOR, batch_at, jam_readings, road_of

SETTINGS = Settings(horizon_min=10)
QUIET = Reading("SA", 600, 110), Reading("SC", 600, 110)


def waiting_loop(queue, name):
    """Its plans queue up, as no solver takes them."""
    road, solvers = road_of(CORRIDOR.replace("corridor", name)), SimpleNamespace(lockstep=False)
    solvers.queue = queue
    planner = ProcessPlanner(solvers, road.network, SETTINGS, on_done=lambda: None)
    return ControlLoop(road, SETTINGS, planner=planner)


def test_a_jam_goes_first_and_a_plan_that_waited_starts_from_the_latest_estimate():
    queue = PlanQueue()
    quiet, jammed = waiting_loop(queue, "quiet"), waiting_loop(queue, "jammed")
    for seconds in (30, 60):
        quiet.step(batch_at(seconds, *QUIET))
        jammed.step(batch_at(seconds, *jam_readings()))
    jobs = queue.take(), queue.take()
    assert [it.network.name for it in jobs] == ["jammed", "quiet"]
    assert {it.request.forecast.start for it in jobs} == {batch_at(60).time}


def test_an_old_plan_or_a_new_incident_raises_the_need():
    queue = PlanQueue()
    loop = waiting_loop(queue, "jammed")
    loop.step(batch_at(30, *jam_readings()))
    last = queue.take().request
    later = replace(last.forecast, start=last.forecast.start + timedelta(minutes=10))
    loop.orders = Orders(incidents=(Incident(2, 0.5),))
    blocked = loop.forecast(loop.estimator.estimate)
    needs = [urgency(replace(last, forecast=it), last) for it in (last.forecast, later, blocked)]
    assert needs == pytest.approx([0.5, 0.75, 1])


def test_no_stream_of_urgent_plans_starves_a_quiet_road():
    queue, quiet, urgent = PlanQueue(), SimpleNamespace(name="quiet"), SimpleNamespace(name="jam")
    for now_s in range(0, 1000, 30):
        queue.put(PlanJob(quiet, SETTINGS, urgency=0, arrived=now_s))
        queue.put(PlanJob(urgent, SETTINGS, urgency=1, arrived=now_s + 1))
        if queue.take().network is quiet:
            break
    assert now_s == LONGEST_YIELD_S
