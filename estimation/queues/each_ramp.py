"""Runs what is written in symbols for one ramp on the arrays of all ramps."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from estimation.queues.belief import Belief
from estimation.queues.unknowns import Unknown
from motorway.plumbing.compiled import ArrayFunction, compiled
from motorway.units import Array, Mask

Moments = tuple[Array, Array]  # of the beliefs: ramp x unknown, and ramp x unknown x unknown
# From a belief and some numbers to the next belief, and to any further results.
Step = Callable[..., tuple[Belief, *tuple[Any, ...]]]


class EachRamp:
    def __init__(self, step: Step, ramps: int, is_frequent: bool = False) -> None:
        """Only a frequent step is worth the seconds that compiling it takes once."""
        self._names = list(inspect.signature(step).parameters)[1:]
        function = _traced(step, tuple(self._names), is_frequent)
        self._run, self._results = ArrayFunction(function.map(ramps or 1)), function.size1_out(2)

    def __call__(self, before: Moments, **numbers: Array | Mask | float) -> tuple[Moments, Array]:
        """The further results are the rows of the second array."""
        given = np.empty((len(before[0]), len(self._names)))
        if not given.size:
            return before, np.empty((self._results, 0))
        for n, name in enumerate(self._names):
            given[:, n] = numbers[name]
        mean, covariance, results = self._run(*before, given)
        return (mean, covariance.reshape(before[1].shape)), results.T


@functools.cache
def _traced(step: Step, names: tuple[str, ...], is_compiled: bool) -> ca.Function:
    size, numbers = len(Unknown), ca.SX.sym("numbers", len(names))
    mean, covariance = ca.SX.sym("mean", size), ca.SX.sym("covariance", size, size)
    after, *results = step(Belief(mean, covariance), *ca.vertsplit(numbers))
    outputs = [after.mean, after.covariance, ca.vertcat(ca.SX(0, 1), *results)]
    function = ca.Function(
        step.__name__, [mean, covariance, numbers], list(map(ca.densify, outputs)), {"cse": True}
    )
    return compiled(function) if is_compiled else function
