"""The control laws of Margonis 4.3.3, in veh/h, and the scale of those that look a rate up."""

from motorway.units import SECONDS_PER_HOUR


def alinea(previous_vph: float, gain: float, set_point: float, density: float) -> float:
    """Margonis 4.6."""
    return previous_vph + gain * (set_point - density)


def fl_alinea(previous_vph: float, gain: float, set_point_vph: float, flow_vph: float) -> float:
    """Margonis 4.7."""
    return previous_vph + gain * (set_point_vph - flow_vph)


def fraction(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high` on, and linear between."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


def queue_override(
    queue_veh: float, limit_veh: float, demand_vph: float, interval_s: float
) -> float:
    """Margonis 4.8: the lowest rate that leaves the queue within its limit after an interval."""
    return demand_vph - (limit_veh - queue_veh) * SECONDS_PER_HOUR / interval_s
