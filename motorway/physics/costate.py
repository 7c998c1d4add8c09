"""Exact gradients of a whole run, by running a one-step co-state function backwards.

Differentiating CasADi's `mapaccum` gives the same numbers, several times more slowly.
"""

from collections.abc import Collection, Sequence

import casadi as ca
import numpy as np

from motorway.plumbing.compiled import ArrayFunction, compiled
from motorway.units import Array


class Rollout:
    """Repeats `stage`: (state, *inputs) -> (next state, output), for `steps` in each period.

    Inputs are numbered from 0, after the state. Those in `constant` hold for the whole run; the
    others have a row per period. Gradients are by the inputs in `varied`.
    """

    def __init__(
        self,
        stage: ca.Function,
        steps: int,
        periods: int,
        constant: Collection[int],
        varied: Sequence[int],
    ) -> None:
        forward, backward = (compiled(it) for it in _one_step(stage, varied))
        state = ca.MX.sym("state", stage.size1_in(0))
        inputs = [
            ca.MX.sym(f"input{n}", stage.size1_in(n + 1), 1 if n in constant else periods)
            for n in range(stage.n_in() - 1)
        ]
        ends, outputs, states = _over_period(forward, steps).mapaccum(periods)(state, *inputs)
        self._forward = ArrayFunction(
            ca.Function("rollout", [state, *inputs], [ends[:, -1], outputs, states])
        )
        # The co-state's run takes and gives its periods in reverse.
        states, weights = ca.MX.sym("states", *states.shape), ca.MX.sym("weights", *outputs.shape)
        _, *gradients = _back_over_period(backward, steps).mapaccum(periods)(
            ca.MX.zeros(state.numel()), states, weights, *inputs
        )
        self._backward = ArrayFunction(ca.Function("back", [states, weights, *inputs], gradients))
        self._constant, self._varied = constant, varied
        self._last_run: tuple[Array, Sequence[Array]] = np.empty(0), ()

    def run(self, state: Array, *inputs: Array) -> tuple[Array, Array]:
        """The final state, and the output summed over each period's steps."""
        final, outputs, states = self._forward(state, *inputs)
        self._last_run = states, inputs
        return final[0], outputs

    def gradients(self, weights: Array) -> list[Array]:
        """Of the last run's outputs, weighted and summed."""
        states, inputs = self._last_run
        backwards = (it if n in self._constant else it[::-1] for n, it in enumerate(inputs))
        found = self._backward(states[::-1], weights[::-1], *backwards)
        return [
            it.sum(axis=0) if n in self._constant else it[::-1]
            for n, it in zip(self._varied, found, strict=True)
        ]


def _one_step(stage: ca.Function, varied: Sequence[int]) -> tuple[ca.Function, ca.Function]:
    """A step of the state, and a step back of the co-state: the Hamiltonian's gradient."""
    state, *inputs = stage.mx_in()
    after, output = stage.call([state, *inputs], True, False)[:2]
    costate, weights = ca.MX.sym("costate", after.numel()), ca.MX.sym("weights", output.numel())
    hamiltonian = ca.dot(weights, output) + ca.dot(costate, after)
    by = [state, *(inputs[n] for n in varied)]
    gradient = ca.densify(ca.gradient(hamiltonian, ca.vertcat(*by)))
    parts = ca.vertsplit(gradient, np.cumsum([0, *(it.numel() for it in by)]).tolist())
    return (
        ca.Function("forward", [state, *inputs], [after, output], {"cse": True}),
        ca.Function("backward", [costate, state, weights, *inputs], parts, {"cse": True}),
    )


def _over_period(forward: ca.Function, steps: int) -> ca.Function:
    """-> (final state, summed output, the state before each step, stacked in one column)."""
    first, *inputs = forward.mx_in()
    states, total = [first], 0
    for _ in range(steps):
        state, output = forward(states[-1], *inputs)
        states.append(state)
        total += output
    return ca.Function("period", [first, *inputs], [states[-1], total, ca.vertcat(*states[:-1])])


def _back_over_period(backward: ca.Function, steps: int) -> ca.Function:
    """-> (the co-state at the period's start, the gradients by its inputs)."""
    final, state, *held = backward.mx_in()
    states = ca.MX.sym("states", steps * state.numel())
    costate, totals = final, [0] * (backward.n_out() - 1)
    for before in reversed(ca.vertsplit(states, state.numel())):
        costate, *gradients = backward(costate, before, *held)
        totals = [total + it for total, it in zip(totals, gradients, strict=True)]
    return ca.Function("period_back", [final, states, *held], [costate, *totals])
