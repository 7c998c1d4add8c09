"""Whether signals show their rates, and whether the vehicles that pass them keep to those."""

from collections.abc import Iterator, Mapping

import numpy as np

from control_loop.loop import ControlLoop, Decision
from direct_control.rates import Rate
from motorway.layout.road import Road
from motorway.missing import running_mean
from motorway.units import SECONDS_PER_HOUR, Array, Mask
from service.networks.alarms import rules
from service.networks.alarms.rules import Finding, Findings, Rule

MEAN_S = 180.0
# As multiples of the rate: where an alarm is raised, and where it clears. Less is everyday
# red-running or a slow signal, which layer 1 learns and layer 3 makes up for.
TOO_MANY_BAND, TOO_FEW_BAND = (1.3, 1.2), (0.4, 0.6)
CHANCE_LANE_VPH = 60.0  # three vehicles within MEAN_S
SURE_LANE_VPH = 900.0  # any signal can pass this many
STANDING_VEH = 5.0
ROUNDING_SHARE = 0.1  # of a rate, by a cabinet that has only a few


class ComplianceCheck:
    """Its arrays have a value per meter."""

    def __init__(self, road: Road) -> None:
        self._road, self._ramps = road, [road.origin_ids[n] for n in road.metered]
        self._lanes = np.array([road.network.origins[n].lanes for n in road.metered])
        self._capacity_vph = road.origin_capacity_vph[road.metered]
        self._means_vph = np.full((3, len(self._ramps)), np.nan)
        self._earlier: Decision | None = None

    def observe(
        self, loop: ControlLoop, in_force: Decision | None, applied_vph: Mapping[str, float | None]
    ) -> Iterator[tuple[Rule, Findings]]:
        """`in_force` is the decision that held over the interval."""
        earlier, self._earlier = self._earlier or in_force, in_force
        if in_force is None or earlier is None or in_force.shadow or loop.orders.shadow:
            self._means_vph[:] = np.nan
            yield from ((it, {}) for it in RULES)
            return
        yield rules.SHOWS_OTHER_RATE, self._other_rates(in_force, earlier, applied_vph)
        yield from self._by_counts(loop)

    def _other_rates(
        self, in_force: Decision, earlier: Decision, applied_vph: Mapping[str, float | None]
    ) -> Findings:
        """A cabinet may lag by one interval."""
        findings: dict[str, Finding | None] = {}
        before = {old.ramp: old for old in earlier.rates} if applied_vph else {}
        for rate in (given for given in in_force.rates if given.ramp in applied_vph):
            shown_vph = applied_vph[rate.ramp]
            if shown_vph is not None and not shown_vph >= 0:  # it was set aside
                findings[rate.ramp] = None
            elif not any(_agrees(shown_vph, it) for it in (rate, before.get(rate.ramp, rate))):
                shown = "is dark" if shown_vph is None else f"runs at {shown_vph:.0f} veh/h"
                wanted = f"run at {rate.rate_vph:.0f} veh/h" if rate.metering else "be off"
                words = f"the signal {shown}, and should {wanted}"
                findings[rate.ramp] = Finding(f"{rate.ramp}: {words}")
        return findings

    def _by_counts(self, loop: ControlLoop) -> Iterator[tuple[Rule, Findings]]:
        assert loop.measurements
        passed_vph, rate_vph = counted_vph(loop)[:, self._road.metered]
        allowed_vph = np.where(rate_vph < self._capacity_vph, rate_vph, passed_vph)
        due_vph = np.minimum(rate_vph, SURE_LANE_VPH * self._lanes) * self._is_waiting(loop)
        latest_vph = np.array([passed_vph, allowed_vph, due_vph]) + 0 * passed_vph
        means_vph = running_mean(self._means_vph, latest_vph, loop.measurements.interval_s / MEAN_S)
        self._means_vph = passed_vph, allowed_vph, due_vph = means_vph
        chance_vph = CHANCE_LANE_VPH * self._lanes

        many: dict[str, Finding | None] = {}
        for n in np.flatnonzero(passed_vph - chance_vph > TOO_MANY_BAND[1] * allowed_vph):
            words = f"{passed_vph[n]:.0f} veh/h pass a signal that allows {allowed_vph[n]:.0f}"
            is_far = passed_vph[n] - chance_vph[n] > TOO_MANY_BAND[0] * allowed_vph[n]
            many[self._ramps[n]] = Finding(f"{self._ramps[n]}: {words}") if is_far else None
        yield rules.PASSES_TOO_MANY, many

        few: dict[str, Finding | None] = {}
        for n in np.flatnonzero(passed_vph + chance_vph < TOO_FEW_BAND[1] * due_vph):
            words = f"only {passed_vph[n]:.0f} veh/h pass, though a queue waits and has room ahead"
            is_far = passed_vph[n] + chance_vph[n] < TOO_FEW_BAND[0] * due_vph[n]
            few[self._ramps[n]] = Finding(f"{self._ramps[n]}: {words}") if is_far else None
        yield rules.HOLDS_TOO_MANY, few

    def _is_waiting(self, loop: ControlLoop) -> Mask:
        """Whether a queue surely stands, and nothing but its signal holds it back."""
        estimate, road = loop.estimator.estimate, self._road
        assert estimate
        assert estimate.queues
        at_least_veh = estimate.queues.queue_veh - 2 * estimate.queues.error_veh
        is_free = estimate.state.density < estimate.parameters.critical_density_veh_km_lane
        return ((at_least_veh > STANDING_VEH) & is_free[road.merge_segment])[road.metered]


RULES = rules.SHOWS_OTHER_RATE, rules.PASSES_TOO_MANY, rules.HOLDS_TOO_MANY


def counted_vph(loop: ControlLoop) -> Array:
    """Per origin, the latest count of those who passed its signal, and the rate in force then.

    Without a passage loop, a queue sensor tells how many of the arrivals passed. Else it is NaN.
    """
    detectors, intervals = loop.estimator.detectors, loop.intervals.recent()
    found = np.full((2, len(loop.road.origin_ids)), np.nan)
    for n in reversed(range(len(intervals))):
        rate_vph, measured = intervals[n]
        arrived_vph, _, passed_vph = detectors.by_role(measured.flow_vph / detectors.flow_factor)
        if n and np.isnan(passed_vph[loop.road.metered]).any():
            grown_veh = detectors.queues_veh(measured.queue_veh - intervals[n - 1][1].queue_veh)
            balance_vph = arrived_vph - grown_veh * SECONDS_PER_HOUR / measured.interval_s
            passed_vph = np.where(np.isnan(passed_vph), balance_vph, passed_vph)
        found = np.where(np.isnan(found[0]), [passed_vph, rate_vph], found)
        if not loop.intervals.assembler.is_piecemeal:  # so no count has come late
            break
    return found


def _agrees(shown_vph: float | None, rate: Rate) -> bool:
    """All that holds nobody back is alike: a dark signal, a steady green and the fastest rate."""
    top_vph = rate.rate_vph if rate.resting else rate.max_rate_vph
    shown_vph = top_vph if shown_vph is None else min(shown_vph, top_vph)
    wanted_vph = min(rate.rate_vph, top_vph)
    return abs(shown_vph - wanted_vph) <= ROUNDING_SHARE * wanted_vph
