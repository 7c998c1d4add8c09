"""AD-ALINEA, whose set-point seeks the highest flow (Smaragdis, Papageorgiou, Kosmatopoulos, 2004).

We read only the paper's abstract. The steps are as we recall them, and the constants are our own.
"""

from direct_control.local.alinea import GainSettings
from direct_control.rates import Cause, Proposal
from direct_control.regulators import alinea
from direct_control.strategy import Strategy
from direct_control.views import Place, RampView
from motorway.plumbing.stored_state import stored

# In points of occupancy: how near the set-point it learns, from which change, and its step.
NEAR_PCT, LEAST_CHANGE_PCT, STEP_PCT = 3.0, 0.5, 1.0
SLOPE_GAIN = 0.2
RISING_VPH, FALLING_VPH = 40.0, -10.0  # slopes of the flow, per lane and point
PATIENCE_S = 600.0
WIDEST_SHARE = 0.3  # of the stated set-point, by which it may move


class AdAlinea(Strategy):
    """ALINEA whose set-point climbs the curve of flow over occupancy."""

    Settings = GainSettings
    settings: GainSettings
    remembered = stored(shift_pct="_shift_pct", slope="_slope", still_s="_still_s", last="_last")

    def start(self) -> None:
        self._shift_pct, self._slope, self._still_s = 0.0, 0.0, 0.0
        self._last: tuple[float, float] | None = None  # an occupancy, and the flow per lane

    def rate(self, ramp: RampView) -> Proposal:
        place, per_density = ramp.watched, ramp.watched.occupancy_pct_per_density
        stated = self.settings.density_at(place)
        self._adapt(place, stated * per_density, ramp.interval_s)
        set_point = stated + self._shift_pct / per_density
        return Proposal(
            alinea(ramp.last_rate_vph, self.settings.alinea_gain, set_point, place.density),
            Cause.ALINEA,
            f"AD-ALINEA: density {place.density:.1f}, set-point {set_point:.1f} veh/km/lane "
            f"({set_point - stated:+.1f} learnt)",
        )

    def _adapt(self, place: Place, stated_pct: float, interval_s: float) -> None:
        now_pct = place.density * place.occupancy_pct_per_density
        now_vph = place.flow_vph / place.lanes
        (last_pct, last_vph), self._last = self._last or (now_pct, now_vph), (now_pct, now_vph)
        above_pct = now_pct - stated_pct - self._shift_pct
        if above_pct < -NEAR_PCT:  # light traffic says nothing, and a night must not wear it down
            return
        self._still_s += interval_s
        if above_pct <= NEAR_PCT and abs(now_pct - last_pct) >= LEAST_CHANGE_PCT:
            self._slope += SLOPE_GAIN * ((now_vph - last_vph) / (now_pct - last_pct) - self._slope)
        if FALLING_VPH <= self._slope <= RISING_VPH and self._still_s < PATIENCE_S:
            return
        # After long without a sign it steps down, or it would miss a critical occupancy that fell.
        step_pct = STEP_PCT if self._slope > RISING_VPH else -STEP_PCT
        most_pct = WIDEST_SHARE * stated_pct
        self._shift_pct = min(max(self._shift_pct + step_pct, -most_pct), most_pct)
        self._slope, self._still_s = 0.0, 0.0
