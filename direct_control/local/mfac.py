"""Model-free adaptive control (Chi et al.): a regulator that learns how much its rate matters."""

from collections import deque

import numpy as np
from pydantic import Field

from direct_control.rates import Cause, Proposal
from direct_control.strategy import SetPointSettings, Strategy
from direct_control.views import RampView
from motorway.runtime.stored_state import stored
from motorway.units import SECONDS_PER_HOUR

WEIGHT_RATIO = 2 / 3  # of each older rate: the paper's 0.6 and 0.4 for the second order


class MfacSettings(SetPointSettings):
    mfac_order: int = Field(1, ge=1, le=6, description="How many past rates it builds on.")
    mfac_alpha: float = Field(1, gt=0, description="The step of the first order (Chi 19).")
    mfac_lambda: float | None = Field(
        None, gt=0, description="The weight on changes of rate. Default: mfac_theta squared."
    )
    mfac_beta: float = Field(0.1, gt=0, lt=2, description="The step of the estimate (21).")
    mfac_mu: float = Field(1e5, gt=0, description="The weight on changes of the estimate.")
    mfac_epsilon: float = Field(5e-5, gt=0, description="At or below it, the estimate resets (22).")
    mfac_theta: float | None = Field(
        None, gt=0, description="The first estimate. Default: the interval over the lane-km (10)."
    )


class Mfac(Strategy):
    """Model-free adaptive control of the merge's density, of the first or a higher order."""

    Settings = MfacSettings
    settings: MfacSettings
    remembered = stored(theta="_theta", last_density="_last_density", rates_vph="_rates_vph")

    def start(self) -> None:
        self._theta, self._last_density = 0.0, 0.0
        self._rates_vph: deque[float] = deque()  # the latest first

    def rate(self, ramp: RampView) -> Proposal:
        settings, place, rates = self.settings, ramp.watched, self._rates_vph
        lane_km = place.lanes * place.length_km
        first = settings.mfac_theta or ramp.interval_s / SECONDS_PER_HOUR / lane_km
        rise, change_vph = place.density - self._last_density, 0.0
        if rates:
            change_vph = ramp.last_rate_vph - rates[0]
        step = settings.mfac_beta * change_vph / (settings.mfac_mu + change_vph**2)
        theta = self._theta + step * (rise - self._theta * change_vph)  # 21
        # 22, and assumption 3: more traffic never lowers the density.
        if min(theta, abs(change_vph)) <= settings.mfac_epsilon:
            theta = first
        self._theta, self._last_density = theta, place.density
        rates.appendleft(ramp.last_rate_vph)
        while len(rates) > settings.mfac_order:
            rates.pop()

        weight, set_point = settings.mfac_lambda or first**2, settings.density_at(place)
        correction_vph = theta * (set_point - place.density) / (weight + theta**2)
        if settings.mfac_order == 1:
            rate_vph = rates[0] + settings.mfac_alpha * correction_vph  # 19
        else:
            mean_vph = np.average(rates, weights=WEIGHT_RATIO ** np.arange(len(rates)))
            start_vph = (theta**2 * rates[0] + weight * mean_vph) / (weight + theta**2)
            rate_vph = start_vph + correction_vph  # 32
        reason = f"MFAC: density {place.density:.1f}, set-point {set_point:.1f} veh/km/lane"
        return Proposal(float(rate_vph), Cause.STRATEGY, reason)
