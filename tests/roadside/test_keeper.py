"""When a meter is commanded and when it is handed back, whatever its protocol."""

import pytest

from roadside.meter import Action, CabinetSettings, Command, SignalStatus, UnreachableError
from roadside.orders import Duty, MeterOrder, orders_in
from tests.roadside.driving import SHADOW, STALE, Stepped, in_a_loop, rate

OTHERS = MeterOrder(Duty.STAND_BY, "another's")


class Noted:
    may_be_watched = True

    def __init__(self, expire_s=90):
        self.traits, self.writes, self.fault = CabinetSettings(expire_s), [], None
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


async def writes(keeper, order, seconds):
    """By second, with one call to the service in each."""
    found = {}
    for second in range(1, seconds + 1):
        await keeper.on(order, after_s=1)
        if keeper.meter.writes:
            found[second] = keeper.meter.writes.pop()
    return found


@pytest.mark.parametrize(
    ("expire_s", "renewed", "handed_back"),
    [(90, [1, 2, 7, 12], 15), (None, [1, 2, 7, 12], 15), (9, [1, 2, 5, 8, 11], 9)],
)
@in_a_loop
async def test_only_an_answer_renews_a_command(expire_s, renewed, handed_back):
    keeper = Stepped(Noted(expire_s))
    assert await writes(keeper, rate(600), 13) == dict.fromkeys(renewed, 600)
    await keeper.on(rate(600), after_s=0)
    assert await writes(keeper, None, 60) == {handed_back: "back"}
    assert await writes(keeper, rate(600), 1) == {1: 600}


@pytest.mark.parametrize(
    ("order", "written"), [(SHADOW, {1: "back"}), (STALE, {1: "back"}), (OTHERS, {})]
)
@in_a_loop
async def test_it_withdraws_only_what_is_its_own(order, written):
    keeper = Stepped(Noted())
    assert await writes(keeper, order, 20) == {}
    await writes(keeper, rate(600), 1)
    assert await writes(keeper, order, 20) == written
    await keeper.stop()
    assert not keeper.meter.writes


@pytest.mark.parametrize("fault", [UnreachableError("lost"), KeyError("unforeseen")])
@in_a_loop
async def test_a_command_without_an_answer_may_have_arrived(fault):
    keeper = Stepped(Noted())
    keeper.meter.fault = fault
    assert (await keeper.on(rate(600)))[0] == (await keeper.on(STALE))[0] == "unreachable"
    keeper.meter.fault = None
    assert await writes(keeper, STALE, 9) == {1: "back"}


@pytest.mark.parametrize(("next_order", "written"), [(OTHERS, {}), (None, {1: "back"})])
@in_a_loop
async def test_after_a_suspension_it_asks_before_it_writes(next_order, written):
    keeper = Stepped(Noted())
    await writes(keeper, rate(600), 1)
    keeper.now_s += 300
    await keeper.step()
    assert not keeper.meter.writes
    assert await writes(keeper, next_order, 9) == written


@in_a_loop
async def test_an_order_that_ends_during_a_slow_reading_is_not_sent():
    keeper = Stepped(Noted())
    keeper.meter.while_reading = lambda: keeper.give(SHADOW, keeper.now_s)
    assert await writes(keeper, rate(600), 1) == {}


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
    keeper = Stepped(Noted())
    assert await writes(keeper, order_for(rate_vph=0), 1) == {1: 240}
    assert keeper.report.state == "refused"
