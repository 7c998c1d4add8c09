"""The strategies: each proposes a rate for one ramp. Bounds and the queue override come after."""

from collections.abc import Callable
from dataclasses import dataclass

from pydantic import Field

from direct_control.rates import Cause, Level, Proposal
from direct_control.regulators import alinea, fl_alinea
from direct_control.views import RampView, Target
from motorway.yaml_file import Section

NEAR_CAPACITY = 0.9  # Margonis 4.3.3
NO_QUEUE_VEH = 0.5
FULL_GAIN_S = 40.0


class RegulatorSettings(Section):
    alinea_gain: float = Field(40, gt=0, description="K_r of 4.6, in veh/h per veh/km/lane.")
    set_point: float = Field(
        1.1, gt=0, le=3, description="The factual critical density, as a multiple of the model's."
    )
    flow_gain: float = Field(0.5, gt=0, description="K_f of 4.7.")
    tracking_gain: float = Field(
        50, ge=0, description="Feedback on the planned density, in veh/h per veh/km of all lanes."
    )


# (the ramp, its regulator's last rate, the settings) -> the next rate
Law = Callable[[RampView, float, RegulatorSettings], Proposal]
PlanLaw = Callable[[RampView, Target, float, RegulatorSettings], Proposal]


@dataclass(frozen=True)
class Strategy:
    law: Law
    level: Level = Level.LOCAL
    needs_plan: bool = False
    plans_with_override: bool = False


def _no_control(ramp: RampView, previous_vph: float, settings: RegulatorSettings) -> Proposal:
    return Proposal(ramp.capacity_vph, Cause.OFF, "no control")


def _towards(
    set_point: float, ramp: RampView, previous_vph: float, settings: RegulatorSettings
) -> Proposal:
    return Proposal(
        alinea(previous_vph, settings.alinea_gain, set_point, ramp.density),
        Cause.ALINEA,
        f"ALINEA: density {ramp.density:.1f}, set-point {set_point:.1f} veh/km/lane",
    )


def _towards_flow(
    set_point_vph: float, ramp: RampView, previous_vph: float, settings: RegulatorSettings
) -> Proposal:
    return Proposal(
        fl_alinea(previous_vph, settings.flow_gain, set_point_vph, ramp.flow_vph),
        Cause.FL_ALINEA,
        f"FL-ALINEA: flow {ramp.flow_vph:.0f}, set-point {set_point_vph:.0f} veh/h",
    )


def _local_alinea(ramp: RampView, previous_vph: float, settings: RegulatorSettings) -> Proposal:
    return _towards(settings.set_point * ramp.critical_density, ramp, previous_vph, settings)


def _set_point_rules(
    ramp: RampView, target: Target, previous_vph: float, settings: RegulatorSettings
) -> Proposal:
    """Margonis 4.3.3, as published."""
    near_capacity = target.flow_vph > NEAR_CAPACITY * ramp.mainline_capacity_vph
    if near_capacity or target.queue_veh < NO_QUEUE_VEH:
        return _local_alinea(ramp, previous_vph, settings)
    if target.density <= settings.set_point * ramp.critical_density:
        return _towards_flow(target.flow_vph, ramp, previous_vph, settings)
    return _towards(target.density, ramp, previous_vph, settings)


def _planned_flow(
    ramp: RampView, target: Target, previous_vph: float, settings: RegulatorSettings
) -> Proposal:
    """Margonis 4.5."""
    return Proposal(target.ramp_flow_vph, Cause.PLAN, "the planned flow, applied directly")


def _track_plan(
    ramp: RampView, target: Target, previous_vph: float, settings: RegulatorSettings
) -> Proposal:
    """ALINEA's correction, added to the planned flow instead of to the last rate."""
    if target.queue_veh < NO_QUEUE_VEH:
        set_point = max(settings.set_point * ramp.critical_density, target.density_so_far)
        start = previous_vph if ramp.density > set_point else ramp.capacity_vph
        return _towards(set_point, ramp, start, settings)
    # Over a long interval the density settles, and the full gain would overshoot.
    gain = settings.tracking_gain * ramp.mainline_lanes * min(1, FULL_GAIN_S / ramp.interval_s)
    return Proposal(
        alinea(target.ramp_flow_vph, gain, target.density_so_far, ramp.density),
        Cause.PLAN,
        f"the plan's {target.ramp_flow_vph:.0f} veh/h, corrected for density {ramp.density:.1f} "
        f"against {target.density_so_far:.1f} veh/km/lane planned",
    )


def _planned(law: PlanLaw, with_override: bool = False) -> Strategy:
    def with_fallback(ramp: RampView, previous_vph: float, settings: RegulatorSettings) -> Proposal:
        if ramp.target is not None:
            return law(ramp, ramp.target, previous_vph, settings)
        local = _local_alinea(ramp, previous_vph, settings)
        return Proposal(local.rate_vph, Cause.FALLBACK, f"no valid plan, so local {local.reason}")

    return Strategy(with_fallback, Level.HIERARCHICAL, True, with_override)


STRATEGIES = {
    "none": Strategy(_no_control, Level.OFF),
    "alinea": Strategy(_local_alinea),
    "hierarchical": _planned(_track_plan, with_override=True),
    "hierarchical-paper": _planned(_set_point_rules),
    "hierarchical-direct": _planned(_planned_flow),
}
