"""Runs a traffic model forwards under given metering rates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from motorway.layout.road import Parameters
from motorway.physics.traffic_model import TrafficModel
from motorway.runtime.compiled import ArrayFunction, compiled
from motorway.runtime.stored_state import storable
from motorway.units import SECONDS_PER_HOUR, Array
from motorway.vectors import Disturbance, Flows, State, stack


@storable("Trajectory", "step_s during after flows final_state")
@dataclass(frozen=True)
class Trajectory:
    """Every array has a row per step. `during` is the state that drives a step's flows."""

    step_s: float
    during: State[Array]
    after: State[Array]
    flows: Flows[Array]
    final_state: Array

    @cached_property
    def mean_flows(self) -> Flows[Array]:
        return Flows(*map(over_steps, vars(self.flows).values()))

    @cached_property
    def mean_density(self) -> Array:
        return over_steps(self.during.density)

    @classmethod
    def of(
        cls, model: TrafficModel, step_s: float, start: Array, states: Array, flows: Array
    ) -> "Trajectory":
        return cls(
            step_s,
            during=model.state.split(State, np.concatenate([start[None], states[:-1]])),
            after=model.state.split(State, states),
            flows=model.flows.split(Flows, flows),
            final_state=states[-1],
        )

    @classmethod
    def joined(cls, pieces: Sequence["Trajectory"]) -> "Trajectory":
        """Joins consecutive pieces that have the same step."""
        if len(pieces) == 1:
            return pieces[0]
        return cls._combined(pieces, np.vstack, pieces[-1].final_state)

    @classmethod
    def mean(cls, runs: Sequence["Trajectory"]) -> "Trajectory":
        """The mean of runs over the same steps."""

        def mean(arrays: Any) -> Array:
            return np.mean(arrays, axis=0)

        return cls._combined(runs, mean, mean([it.final_state for it in runs]))

    @classmethod
    def _combined(
        cls, runs: Sequence["Trajectory"], combine: Callable[[Any], Array], final_state: Array
    ) -> "Trajectory":
        def part(name: str) -> Any:
            parts = [getattr(run, name) for run in runs]
            columns = zip(*(vars(it).values() for it in parts), strict=True)
            return type(parts[0])(*map(combine, columns))

        return cls(runs[0].step_s, part("during"), part("after"), part("flows"), final_state)


def over_steps(values: Array) -> Array:
    return np.add.reduce(values) / len(values)  # their mean, in a third of `mean`'s time


def whole_steps(duration_s: float, longest_step_s: float) -> tuple[int, float]:
    """The count and length of the fewest equal steps that fill a duration."""
    count = max(1, math.ceil(duration_s / longest_step_s - 1e-9))
    return count, duration_s / count


def step_function(model: TrafficModel) -> ca.Function:
    """(state, rates, disturbance, parameters, step in hours) -> (next state, flows)."""
    x, d = ca.MX.sym("x", model.state.size), ca.MX.sym("d", model.disturbance.size)
    p, step_h = ca.MX.sym("p", model.parameters.size), ca.MX.sym("step_h")
    rate_vph = ca.MX.sym("rate_vph", len(model.road.origin_ids))
    after, flows = model.advance(
        model.state.split(State, x),
        lambda available_vph: ca.fmin(rate_vph, available_vph),
        model.disturbance.split(Disturbance, d),
        model.parameters.split(Parameters, p),
        step_h,
    )
    outputs = [ca.densify(stack(after)), ca.densify(stack(flows))]
    return ca.Function("step", [x, rate_vph, d, p, step_h], outputs)


class Simulator:
    def __init__(self, model: TrafficModel) -> None:
        self.model = model
        self._step = compiled(step_function(model))
        self._runs: dict[int, ArrayFunction] = {}

    def run(
        self,
        state: Array,
        rate_vph: Array,
        disturbance: Array,
        parameters: Parameters[Array],
        step_s: float,
    ) -> Trajectory:
        """`disturbance` has a row per step; `rate_vph` has one too, or one for all."""
        steps = len(disturbance)
        if steps not in self._runs:
            self._runs[steps] = ArrayFunction(self._repeated(steps))
        states, flows = self._runs[steps](
            state,
            np.broadcast_to(rate_vph, (steps, rate_vph.shape[-1])),
            disturbance,
            self.model.parameters.join(parameters),
            step_s / SECONDS_PER_HOUR,
        )
        return Trajectory.of(self.model, step_s, state, states, flows)

    def _repeated(self, steps: int) -> ca.Function:
        inputs = [
            ca.MX.sym(name, self._step.size1_in(n), steps if name in ("rate", "d") else 1)
            for n, name in enumerate(("x", "rate", "d", "p", "step_h"))
        ]
        return ca.Function("run", inputs, self._step.mapaccum(steps)(*inputs))
