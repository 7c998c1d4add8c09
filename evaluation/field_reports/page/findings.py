"""What the figures allow one to say, and what they do not."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date

import numpy as np

from evaluation.field_reports.analysis import Analysis, MeasuredDay, Sample
from evaluation.field_reports.days.day_store import PERIOD_H
from evaluation.field_reports.days.selection import LEAST_HOURS_SHARE
from evaluation.field_reports.measures.catalogue import AVAILABILITY, DELAY, DEMAND, TIME_SPENT, Key
from evaluation.statistics import Difference

ENOUGH_DAYS = 5  # in each arm. With fewer, one odd day decides
AVAILABILITY_GAP_PCT = 2.0
MOST_NAMED = 6


def findings(study: Analysis) -> list[str]:
    if study.is_routine:
        days, arm = study.samples[0], study.arms[0]
        spent, delay = (days.mean(Key(it), arm) for it in (TIME_SPENT, DELAY))
        return [f"Drivers spent {spent:,.0f} veh·h a day, {delay:,.0f} of them in delay."]
    return [it for arm in study.arms[1:] for it in _comparison(study, arm)]


def _comparison(study: Analysis, arm: str) -> Iterator[str]:
    (days, *others), baseline = study.samples, study.arms[0]
    found, counts = days.difference(Key(TIME_SPENT), arm), (days.count(baseline), days.count(arm))
    if min(counts) < ENOUGH_DAYS:
        least = sum(max(ENOUGH_DAYS - it, 0) for it in counts)
        yield (
            f"Too few days to compare {arm} with {baseline}: {counts[1]} and {counts[0]}. Each "
            f"needs {ENOUGH_DAYS}, so at least {counted(least, 'more day')} must be recorded."
        )
        if found and (more := _more_days(study, found)) > least:
            yield _days_needed(study, more)
    elif found is None:
        yield (
            f"The days of {arm} and {baseline} differ too much in demand or type to be compared. "
            "Record days of like traffic in both."
        )
    else:
        yield from _verdict(study, arm, found)
        yield from (_without(it, arm, found) for it in others)


def _verdict(study: Analysis, arm: str, found: Difference) -> Iterator[str]:
    baseline, change, unseen = study.arms[0], _change(found), study.ramps_without_waits
    if not found.is_clear:
        yield f"No difference is shown between {arm} and {baseline}. Time spent: {change}."
        if (more := _more_days(study, found)) > 0:
            yield f"The days are too few to rule one out. {_days_needed(study, more)}"
        else:
            yield f"The days were enough to find a change of {study.question.effect_pct:g}%."
    elif unseen:
        yield (
            f"No {'gain' if found.value < 0 else 'loss'} is shown for {arm} against {baseline}, as "
            f"the waits at {counted(len(unseen), 'metered ramp')} are not measured. Time spent "
            f"elsewhere: {change}. A difference of {abs(found.value) / study.hours:,.0f} vehicles "
            "in those ramps' total queue, throughout the hours, would cancel that."
        )
    else:
        verb = "saves" if found.value < 0 else "costs"
        yield f"Against {baseline}, {arm} {verb} time. Time spent: {change}."
        if found.value < 0 and _unseen_share(study, arm) > _unseen_share(study, baseline):
            yield f"The saving may be less: under {arm}, more queues ended beyond the detectors."


def _unseen_share(study: Analysis, arm: str) -> float:
    days = [it for it in study.days if it.arm == arm]
    return sum(it.jams_upstream_end + it.spills_back for it in days) / len(days)


def _without(sample: Sample, arm: str, of_all: Difference) -> str:
    if (found := sample.difference(Key(TIME_SPENT), arm)) is None:
        return f"{sample.label}, too few days are left."
    is_same = found.is_clear * np.sign(found.value) == of_all.is_clear * np.sign(of_all.value)
    return f"{sample.label}, the finding {'holds' if is_same else 'changes'}: {_change(found)}."


def _change(found: Difference) -> str:
    share = "" if (pct := found.pct(found.value)) is None else f" ({pct:+.1f}%)"
    span = f"{found.low:+,.0f} to {found.high:+,.0f}"
    return f"{found.value:+,.0f} veh·h a day{share}, with a 95% interval of {span}"


def _more_days(study: Analysis, found: Difference) -> int:
    change = max(found.baseline, 1) * study.question.effect_pct / 100
    return found.days_to_find(change) - found.days


def _days_needed(study: Analysis, more: int) -> str:
    return (
        f"To find a change of {study.question.effect_pct:g}% in four trials of five, about "
        f"{counted(more, 'more day')} would be needed, shared between the two arms."
    )


def cautions(study: Analysis) -> Iterator[str]:
    yield from _about_the_speeds(study)
    if unseen := study.ramps_without_waits:
        yield (
            f"Waits are not measured at {_some(unseen)}, so they are left out. A ramp needs a "
            "queue sensor, or arrival and passage counts, for most of the time"
            + ("." if study.is_routine else " in each arm.")
        )
    if study.left_out:
        days = [f"{it} ({study.question.arm_of(it)})" for it in study.left_out]
        named = _some(list(map(str, study.left_out)) if study.is_routine else days)
        yield f"Left out, with readings for under {LEAST_HOURS_SHARE:.0%} of the hours: {named}."
    if spread := _by_arm(study, lambda it: it.jams_upstream_end):
        yield (
            f"The jam reached the road's upstream end on {spread}. Time spent before that end is "
            "not counted."
        )
    if spread := _by_arm(study, lambda it: it.spills_back):
        yield f"A queue passed its arrival loop on {spread}. Waits beyond it are not counted."
    if study.hours < 24 and (spread := _by_arm(study, lambda it: it.ends_jammed)):
        yield (
            f"A jam or a queue still stood when the hours ended, on {spread}. Its later delay is "
            "not counted, nor perhaps all of its demand. Use longer hours if you can."
        )
    if not study.is_routine:
        yield from _about_the_trial(study)


def _about_the_speeds(study: Analysis) -> Iterator[str]:
    detectors = study.detectors
    if names := [detectors.ids[n] for n in study.single_loops]:
        lengths_m = np.sort(detectors.effective_length_m[study.single_loops])[[0, -1]]
        span = " to ".join(dict.fromkeys(f"{it:.1f}" for it in lengths_m))
        yield (
            f"Speeds are derived from flow and occupancy at {len(names)} of "
            f"{counted(len(detectors.mainline_ids), 'station')} ({_some(names)}), for an "
            f"effective_length_m of {span}. If that is 10% too short, times there are 11% too long."
        )
    if names := study.reporting_sections:
        yield (
            f"Speeds are scaled to the travel times of {counted(len(names), 'section')} "
            f"({_some(names)}), wherever and whenever those report."
        )


def _about_the_trial(study: Analysis) -> Iterator[str]:
    days, baseline, question = study.samples[0], study.arms[0], study.question
    for arm in study.arms[1:]:
        shares = [days.mean(Key(AVAILABILITY), it) for it in (arm, baseline)]
        if abs(shares[0] - shares[1]) >= AVAILABILITY_GAP_PCT:
            yield (
                f"Detectors worked for {shares[0]:.0f}% of the time under {arm}, and for "
                f"{shares[1]:.0f}% under {baseline}. Mainline readings that one arm lacks are set "
                "aside in the other too."
            )
        if (demand := days.difference(Key(DEMAND), arm)) and demand.is_clear:
            yield (
                f"Demand differed by {demand.pct(demand.value) or 0:+.1f}% under {arm}, which the "
                "differences allow for. Any time spent on other roads is not counted."
            )
        if not question.is_drawn and _are_apart(study, baseline, arm):
            yield (
                f"The days of {baseline} and {arm} are separate periods. Whatever else changed "
                "between them, such as weather or roadworks, is part of the difference."
            )
    if spread := _by_arm(study, lambda it: any(x.kind == "operator" for x in it.events)):
        yield f"Operators stepped in on {spread}. Those days stay in their arms."
    if question.is_running:
        yield (
            "The trial is still running. To stop it as soon as a difference shows makes a false "
            "finding more likely than 1 in 20."
        )


def _are_apart(study: Analysis, *arms: str) -> bool:
    one, other = ([it.day for it in study.days if it.arm == arm] for arm in arms)
    return bool(one and other) and (max(one) < min(other) or max(other) < min(one))


def _by_arm(study: Analysis, holds: Callable[[MeasuredDay], bool]) -> str:
    counts = {arm: sum(holds(it) for it in study.days if it.arm == arm) for arm in study.arms}
    if not any(counts.values()):
        return ""
    if study.is_routine:
        return counted(sum(counts.values()), "day")
    return " and ".join(f"{counted(count, 'day')} of {arm}" for arm, count in counts.items())


def scope(study: Analysis) -> str:
    """The days and the hours."""
    dates: list[date] = [it.day for it in study.days]
    starts = np.split(study.start_h, np.flatnonzero(np.diff(study.start_h) > 1.5 * PERIOD_H) + 1)
    hours = _some([f"{clock(it[0])} to {clock(it[-1] + PERIOD_H)}" for it in starts])
    days = counted(len(dates), "day")
    if not study.is_routine:
        days = ", ".join(
            f"{counted(study.samples[0].count(it), 'day')} of {it}" for it in study.arms
        )
        days += ", drawn at random" * study.question.is_drawn
    return f"{min(dates)} to {max(dates)}: {days}. Hours: {hours} ({study.road.network.timezone})."


def clock(hour: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hour), 60))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _some(names: Sequence[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
