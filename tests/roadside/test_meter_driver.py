"""When a meter is commanded and when it is handed back, whatever its protocol."""

import pytest

from roadside.meter import Action, CabinetSettings, Command, SignalStatus, UnreachableError
from roadside.orders import Duty, MeterOrder, orders_in
from tests.roadside.driving import SHADOW, STALE, Stepped, in_a_loop, rate

OTHERS = MeterOrder(Duty.STAND_BY, "another's")


class RecordingMeter:
    may_be_watched = True

    def __init__(self, expire_s=90):
        self.settings, self.writes, self.fault = CabinetSettings(expire_s), [], None
        self.while_reading = lambda: None

    async def read(self):
        self.while_reading()
        return SignalStatus()

    async def command(self, command):
        return self._write(command.rate_vph)

    async def hand_back(self):
        self._write("back")

    def _write(self, what):
        if self.fault:
            raise self.fault
        self.writes.append(what)
        return ""

    def disconnect(self): ...


async def writes(meter_driver, order, seconds):
    """By second, with one call to the service in each."""
    found = {}
    for second in range(1, seconds + 1):
        await meter_driver.on(order, after_s=1)
        if meter_driver.meter.writes:
            found[second] = meter_driver.meter.writes.pop()
    return found


@pytest.mark.parametrize(
    ("expire_s", "renewed", "handed_back"),
    [(90, [1, 2, 7, 12], 15), (None, [1, 2, 7, 12], 15), (9, [1, 2, 5, 8, 11], 9)],
)
@in_a_loop
async def test_only_an_answer_renews_a_command(expire_s, renewed, handed_back):
    meter_driver = Stepped(RecordingMeter(expire_s))
    assert await writes(meter_driver, rate(600), 13) == dict.fromkeys(renewed, 600)
    await meter_driver.on(rate(600), after_s=0)
    assert await writes(meter_driver, None, 60) == {handed_back: "back"}
    assert await writes(meter_driver, rate(600), 1) == {1: 600}


@pytest.mark.parametrize(
    ("order", "written"), [(SHADOW, {1: "back"}), (STALE, {1: "back"}), (OTHERS, {})]
)
@in_a_loop
async def test_it_withdraws_only_what_is_its_own(order, written):
    meter_driver = Stepped(RecordingMeter())
    assert await writes(meter_driver, order, 20) == {}
    await writes(meter_driver, rate(600), 1)
    assert await writes(meter_driver, order, 20) == written
    await meter_driver.stop()
    assert not meter_driver.meter.writes


@pytest.mark.parametrize("fault", [UnreachableError("lost"), KeyError("unforeseen")])
@in_a_loop
async def test_a_command_without_an_answer_may_have_arrived(fault):
    meter_driver = Stepped(RecordingMeter())
    meter_driver.meter.fault = fault
    assert (
        (await meter_driver.on(rate(600)))[0] == (await meter_driver.on(STALE))[0] == "unreachable"
    )
    meter_driver.meter.fault = None
    assert await writes(meter_driver, STALE, 9) == {1: "back"}


@pytest.mark.parametrize(("next_order", "written"), [(OTHERS, {}), (None, {1: "back"})])
@in_a_loop
async def test_after_a_suspension_it_asks_before_it_writes(next_order, written):
    meter_driver = Stepped(RecordingMeter())
    await writes(meter_driver, rate(600), 1)
    meter_driver.now_s += 300
    await meter_driver.step()
    assert not meter_driver.meter.writes
    assert await writes(meter_driver, next_order, 9) == written


@in_a_loop
async def test_an_order_that_ends_during_a_slow_reading_is_not_sent():
    meter_driver = Stepped(RecordingMeter())
    meter_driver.meter.while_reading = lambda: meter_driver.give(SHADOW, meter_driver.now_s)
    assert await writes(meter_driver, rate(600), 1) == {}


def order_for(shadow=False, stale=False, yours=("R1",), others=(), **changes):
    given = {"ramp": "R1", "rate_vph": 720, "metering": True, "min_rate_vph": 240}
    given |= {"signal": {"vehicles_per_green": 2}} | changes
    rates = {"shadow": shadow, "rates": [given]}
    answer = {"yours": yours, "others": dict(others), "stale": stale, "rates": rates}
    return orders_in(answer, ["R1"])["R1"]


def test_what_an_answer_asks():
    assert order_for() == rate(720, 2)
    assert order_for(resting=True) == rate(720, 2, Action.REST_IN_GREEN)
    assert order_for(metering=False, signal=None).command == Command(Action.STOP)
    assert order_for(stale=True).duty == Duty.RELEASE
    assert order_for(stale=True, shadow=True).duty == Duty.WATCH
    assert order_for(yours=[]).duty == Duty.LEAVE
    assert order_for(yours=[], others={"R1": "b"}).duty == Duty.STAND_BY


@in_a_loop
async def test_a_closed_ramp_gets_the_lowest_rate_and_an_alarm():
    meter_driver = Stepped(RecordingMeter())
    assert await writes(meter_driver, order_for(rate_vph=0), 1) == {1: 240}
    assert meter_driver.report.state == "refused"
