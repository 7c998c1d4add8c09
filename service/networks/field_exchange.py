"""One call of a field driver: its claim and its report, and the rates that it gets in return."""

from motorway.errors import suggestion
from service.networks.lease_timer import LeaseTimer
from service.networks.runner import NetworkRunner
from service.schemas.field import FieldIn, FieldOut

MAX_RAMP_WARNINGS = 10


def exchange(runner: NetworkRunner, given: FieldIn, who: str, lease_timer: LeaseTimer) -> FieldOut:
    term = runner.store.writer.lease.term
    if (given.term or 0) > term:
        lease_timer.note_successor()
    lease_timer.require(runner.name)
    drivers, meters, now_s = runner.drivers, runner.loop.meters.by_ramp, runner.wall_s()
    named = dict.fromkeys(it.ramp for it in given.meters)
    if not runner.store.writer.problem:
        drivers.note_stored()
    if given.hold_s:
        action, changed = "ramps claimed", drivers.claim(given, meters, now_s)
    else:
        action, changed = "ramps released", drivers.release(given.driver, named)
    if changed:
        runner.store.note(who, action, {"driver": given.driver, "ramps": changed})
    runner.keep_drivers()
    runner.watch_equipment()
    if runner.store.has_more_than_batches:
        runner.commit(with_checkpoint=False)
    if not runner.store.writer.problem:
        drivers.note_stored()

    holders = {ramp: holder for ramp in named if (holder := drivers.holder(ramp, now_s))}
    own = [ramp for ramp, it in holders.items() if it == given.driver]
    unknown = [ramp for ramp in named if ramp not in meters][:MAX_RAMP_WARNINGS]
    warnings = [
        f"'{ramp}' is no meter, so it is ignored. {suggestion(ramp, meters)}" for ramp in unknown
    ]
    odd_values = [warning for meter in given.meters for warning in meter.warnings()]
    warnings += odd_values[:MAX_RAMP_WARNINGS]
    if waiting := [ramp for ramp in own if not drivers.is_stored(ramp)]:
        warnings.append(f"The claim on {', '.join(waiting)} holds only once it can be stored")
    rates = runner.rates()
    lease_timer.require(runner.name)  # the database may have kept us waiting
    return FieldOut(
        yours=[ramp for ramp in own if ramp not in waiting],
        others={ramp: holder for ramp, holder in holders.items() if holder != given.driver},
        feed_age_s=round(runner.store.age_s, 1) if rates else None,
        stale=runner.is_stale,
        rates=rates,
        warnings=warnings,
        term=term,
    )
