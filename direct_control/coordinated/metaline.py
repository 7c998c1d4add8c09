"""METALINE (Margonis 2.5): a linear-quadratic-integral regulator on the linearised METANET."""

import casadi as ca
import numpy as np
from pydantic import Field
from scipy.linalg import solve_discrete_are

from direct_control.rates import Cause, Level, Proposal
from direct_control.strategy import SetPointSettings, Strategy
from direct_control.views import RampView, Traffic
from motorway.layout.road import Road
from motorway.physics.metanet import Metanet
from motorway.physics.simulator import step_function, whole_steps
from motorway.physics.traffic_model import NO_LIMIT_VPH
from motorway.runtime.stored_state import stored
from motorway.units import SECONDS_PER_HOUR, Array
from motorway.vectors import Disturbance, State

NOMINAL_LOAD = 0.8  # of the critical density: busy, yet on the stable side
NOMINAL_QUEUE_VEH = 100.0  # so that the meter, and not the demand, sets a ramp's flow
NOMINAL_RATE_SHARE = 0.3
SLOW_FORGETTING = 0.999  # keeps two ramps at one merge from making the problem singular


class MetalineSettings(SetPointSettings):
    density_weight: float = Field(1, ge=0, description="On each segment's density, squared.")
    integral_weight: float = Field(0.3, gt=0, description="On each merge's summed error, squared.")
    rate_weight: float = Field(2e-4, gt=0, description="On each rate in veh/h, squared.")


def linearised(road: Road, ramps: list[int], interval_s: float) -> tuple[Array, Array]:
    """A and B over one interval, for the densities and speeds, around evenly busy traffic."""
    model, p = Metanet(road), road.parameters
    steps, step_s = whole_steps(interval_s, road.step_s)
    density = NOMINAL_LOAD * p.critical_density_veh_km_lane
    speed_kmh = model.desired_speed_kmh(ca.DM(density), p).full().ravel()
    step = step_function(model).factory(
        "linear", [f"i{n}" for n in range(5)], ["jac:o0:i0", "jac:o0:i1"]
    )
    by_state, by_rate = step(
        model.state.join(State(density, speed_kmh, NOMINAL_QUEUE_VEH, 0, 0)),
        NOMINAL_RATE_SHARE * road.origin_capacity_vph,
        model.disturbance.join(Disturbance(0, road.default_shares, 0, NO_LIMIT_VPH)),
        model.parameters.join(p),
        step_s / SECONDS_PER_HOUR,
    )
    size = 2 * road.segment_count
    a_step, b_step = by_state.full()[:size, :size], by_rate.full()[:size, ramps]
    a, b = np.eye(size), np.zeros_like(b_step)
    for _ in range(steps):
        a, b = a_step @ a, a_step @ b + b_step
    return a, b


def lqi_gains(
    a: Array, b: Array, outputs: Array, weights: Array, settings: MetalineSettings
) -> tuple[Array, Array]:
    """K1 on the change of the state, and K2 on the outputs' errors."""
    states, count = len(a), len(outputs)
    grown_a = np.block(
        [[a, np.zeros((states, count))], [outputs @ a, SLOW_FORGETTING * np.eye(count)]]
    )
    grown_b = np.vstack([b, outputs @ b])
    q = np.diag(np.concatenate([weights, np.full(count, settings.integral_weight)]))
    r = settings.rate_weight * np.eye(b.shape[1])
    cost = solve_discrete_are(grown_a, grown_b, q, r)
    gains = np.linalg.solve(r + grown_b.T @ cost @ grown_b, grown_b.T @ cost @ grown_a)
    return gains[:, :states], gains[:, states:]


class Metaline(Strategy):
    """Regulates all merges at once, with gains that are computed from the road's model."""

    Settings = MetalineSettings
    settings: MetalineSettings
    level = Level.COORDINATED
    remembered = stored(last_state="_last_state")

    def start(self) -> None:
        self._ramps = list(self.settings_of)
        self._gains: dict[float, tuple[Array, Array]] = {}  # by interval
        self._last_state: Array | None = None

    def observe(self, traffic: Traffic) -> None:
        if not (ramps := [traffic.ramps[it] for it in self._ramps]):
            return
        on_change, on_error = self._gains_for(ramps, traffic.interval_s)
        places = traffic.places
        state = np.array([(place.density, place.speed_kmh) for place in places]).T.ravel()
        change = state - (state if self._last_state is None else self._last_state)
        targets = [self.settings_of[it.origin].density_at(it.watched) for it in ramps]
        error = np.array(targets) - [it.watched.density for it in ramps]
        # A merge with room to spare must not open other ramps, for no rate can fill it.
        own = np.diag(on_error) * np.maximum(error, 0)
        steps_vph = on_error @ np.minimum(error, 0) + own - on_change @ change
        self._last_state, self._steps_vph = state, dict(zip(self._ramps, steps_vph, strict=True))

    def rate(self, ramp: RampView) -> Proposal:
        step_vph = self._steps_vph[ramp.origin]
        reason = (
            f"METALINE: {step_vph:+.0f} veh/h, at density {ramp.watched.density:.1f} veh/km/lane"
        )
        return Proposal(ramp.last_rate_vph + step_vph, Cause.STRATEGY, reason)

    def _gains_for(self, ramps: list[RampView], interval_s: float) -> tuple[Array, Array]:
        if (key := round(interval_s / 5) * 5) not in self._gains:
            segments = self.road.segment_count
            outputs = np.eye(2 * segments)[[it.watched.segment for it in ramps]]
            weights = np.repeat([self.settings.density_weight, 0], segments)
            a, b = linearised(self.road, self._ramps, key)
            self._gains[key] = lqi_gains(a, b, outputs, weights, self.settings)
        return self._gains[key]
