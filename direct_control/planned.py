"""The strategies that carry out AMOC's plan.

A ramp runs local ALINEA without a valid plan, or where the model has lately forecast poorly.
"""

from pydantic import Field

from direct_control.local.alinea import GainSettings, local_alinea, towards, towards_flow
from direct_control.merge_guard import MergeGuard
from direct_control.rates import Cause, Level, Proposal
from direct_control.regulators import alinea
from direct_control.strategy import Strategy
from direct_control.views import RampView, Target, Traffic
from motorway.plumbing.stored_state import stored
from motorway.units import LASTING_SHARE, PERIOD_S, Array

NEAR_CAPACITY = 0.9  # Margonis 4.3.3
NO_QUEUE_VEH = 0.5
FULL_GAIN_S = 40.0
AT_CAPACITY = 0.98
YIELDING = 0.6  # the share of a surprise on the mainline that the ramp makes up for


class TrackingSettings(GainSettings):
    tracking_gain: float = Field(
        50, ge=0, description="Feedback on the planned density, in veh/h per veh/km of all lanes."
    )
    merge_capacity_vph_lane: float | None = Field(
        None,
        ge=500,
        le=3000,
        description="A merge's best five minutes, instead of the model's capacity.",
    )


class RuleSettings(GainSettings):
    flow_gain: float = Field(0.5, gt=0, description="K_f of Margonis 4.7.")


class PlannedFlow(Strategy):
    """The planned flow, applied directly (Margonis 4.5)."""

    Settings = GainSettings
    level = Level.HIERARCHICAL

    def rate(self, ramp: RampView) -> Proposal:
        if ramp.target is None:
            why = "no valid plan"
        elif ramp.target.doubt:
            why = ramp.target.doubt
        else:
            return self._follow(ramp, ramp.target)
        local = local_alinea(ramp, self.settings_of[ramp.origin])
        return Proposal(local.rate_vph, Cause.FALLBACK, f"{why}, so local {local.reason}")

    def _follow(self, ramp: RampView, target: Target) -> Proposal:
        return Proposal(target.ramp_flow_vph, Cause.PLAN, "the planned flow, applied directly")


class SetPointRules(PlannedFlow):
    """ALINEA or FL-ALINEA towards the plan, by the rules of Margonis 4.3.3 as published."""

    Settings = RuleSettings

    def _follow(self, ramp: RampView, target: Target) -> Proposal:
        settings, merge, last_vph = self.settings_of[ramp.origin], ramp.merge, ramp.last_rate_vph
        set_point = settings.density_at(merge)
        if target.flow_vph > NEAR_CAPACITY * merge.capacity_vph or target.queue_veh < NO_QUEUE_VEH:
            return towards(set_point, merge.density, last_vph, settings.alinea_gain)
        if target.density <= set_point:
            return towards_flow(target.flow_vph, merge.flow_vph, last_vph, settings.flow_gain)
        return towards(target.density, merge.density, last_vph, settings.alinea_gain)


class Hierarchical(PlannedFlow):
    """The planned flow with feedback, and a guard that keeps each merge from breaking down."""

    Settings = TrackingSettings
    plans_with_override = True
    remembered = stored(guard="_guard")

    def start(self) -> None:
        self._guard = MergeGuard(self.road)

    def observe(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._guard.observe(traffic)

    def _follow(self, ramp: RampView, target: Target) -> Proposal:
        lane_vph = self.settings_of[ramp.origin].merge_capacity_vph_lane
        if lane_vph or ramp.origin in self.road.merges:
            best_vph = lane_vph * ramp.merge.lanes if lane_vph else ramp.merge.capacity_vph
            return self._track_flow(ramp, target, LASTING_SHARE * best_vph)
        if not target.can_break_down:
            return self._track_density(ramp, target)
        capacity_vph = self._guard.capacity_vph(self._traffic, ramp)
        return self._track_flow(ramp, target, capacity_vph)

    def _track_flow(self, ramp: RampView, target: Target, capacity_vph: float) -> Proposal:
        """The planned flow, less a share of any mainline traffic beyond the planned."""
        set_point = self.settings_of[ramp.origin].density_at
        guard = self._guard.rate(self._traffic, ramp, capacity_vph, set_point)
        # As in Margonis 4.3.3, a merge at its capacity is left to its own regulator.
        if target.queue_veh < NO_QUEUE_VEH or target.inflow_vph > AT_CAPACITY * capacity_vph:
            return guard
        coming_vph = self._guard.coming_vph(self._traffic, ramp)
        planned_vph = target.inflow_vph - target.ramp_flow_vph
        rate_vph = target.ramp_flow_vph - YIELDING * (coming_vph - planned_vph)
        reason = (
            f"the plan's {target.ramp_flow_vph:.0f} veh/h, corrected for {coming_vph:.0f} on the "
            f"mainline against {planned_vph:.0f} planned"
        )
        return guard if guard.rate_vph < rate_vph else Proposal(rate_vph, Cause.PLAN, reason)

    def _track_density(self, ramp: RampView, target: Target) -> Proposal:
        """ALINEA's correction, added to the planned flow instead of to the last rate."""
        settings, merge = self.settings_of[ramp.origin], ramp.merge
        if target.queue_veh < NO_QUEUE_VEH:
            set_point = max(settings.density_at(merge), target.density_so_far)
            start_vph = ramp.last_rate_vph if merge.density > set_point else ramp.capacity_vph
            return towards(set_point, merge.density, start_vph, settings.alinea_gain)
        return Proposal(
            alinea(target.ramp_flow_vph, self._gain(ramp), target.density_so_far, merge.density),
            Cause.PLAN,
            f"the plan's {target.ramp_flow_vph:.0f} veh/h, corrected for density "
            f"{merge.density:.1f} against {target.density_so_far:.1f} veh/km/lane planned",
        )

    def _gain(self, ramp: RampView) -> float:
        """Over a long interval the density settles, and the full gain would overshoot."""
        full = self.settings_of[ramp.origin].tracking_gain * ramp.merge.lanes
        return full * min(1, FULL_GAIN_S / ramp.interval_s)


class HierarchicalWithLimits(Hierarchical):
    """`hierarchical`, with the speed signs as further controls of the plan."""

    uses_signs = True

    def speed_limits_kmh(self, traffic: Traffic) -> Array | None:
        if (plan := traffic.plan) is None or plan.speed_limit_kmh is None:
            return None
        period = int((traffic.estimate.time - plan.start).total_seconds() // PERIOD_S)
        return plan.speed_limit_kmh[period]
