"""A first-order Takagi-Sugeno system with two inputs, and its hybrid learning (Gregurić 5.2)."""

from dataclasses import dataclass, replace

import numpy as np

from motorway.units import Array

MEMBERSHIPS = 5  # Gaussian ones, for each input
RIDGE = 1e-4  # per sample: it keeps rules that few samples reach near the mean rate
FIRST_STEP, NARROWEST = 0.02, 0.03


@dataclass(frozen=True)
class Anfis:
    centres: Array  # input x membership
    widths: Array
    consequents: Array  # rule x (slope of each input, constant)

    def strengths(self, inputs: Array) -> Array:
        """Sample x rule. Each row adds up to 1."""
        logs = -0.5 * ((inputs[:, :, None] - self.centres) / self.widths) ** 2
        grades = np.exp(logs - logs.max(axis=2, keepdims=True))  # far inputs must not underflow
        grades /= grades.sum(axis=2, keepdims=True)
        return (grades[:, 0, :, None] * grades[:, 1, None, :]).reshape(len(inputs), -1)

    def __call__(self, inputs: Array) -> Array:
        return (self.strengths(inputs) * (_with_ones(inputs) @ self.consequents.T)).sum(axis=1)


def train(inputs: Array, outputs: Array, epochs: int) -> tuple[Anfis, list[float]]:
    """Least squares fits the consequents, and a gradient step the memberships, in turn.

    Also returns the root mean square error after each epoch.
    """
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    spacing = np.maximum((high - low) / (MEMBERSHIPS - 1), 2 * NARROWEST)
    centres = low[:, None] + spacing[:, None] * np.arange(MEMBERSHIPS)
    model = Anfis(centres, np.tile(spacing[:, None] / 2, MEMBERSHIPS), np.empty(0))
    model, step = _fitted(model, inputs, outputs), FIRST_STEP
    errors = [_error(model, inputs, outputs)]
    for _ in range(epochs):
        by_centre, by_width = premise_gradients(model, inputs, outputs)
        scale = step / max(float(np.linalg.norm([by_centre, by_width])), 1e-12)
        widths = np.maximum(model.widths - scale * by_width, NARROWEST)
        trial = replace(model, centres=model.centres - scale * by_centre, widths=widths)
        trial = _fitted(trial, inputs, outputs)
        if is_better := (error := _error(trial, inputs, outputs)) < errors[-1]:
            model = trial
        step *= 1.1 if is_better else 0.5
        errors.append(min(error, errors[-1]))
    return model, errors


def premise_gradients(model: Anfis, inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """Of half the summed squared error, by the centres and by the widths."""
    strengths, rules = model.strengths(inputs), _with_ones(inputs) @ model.consequents.T
    fitted = (strengths * rules).sum(axis=1, keepdims=True)
    by_rule = (fitted - outputs[:, None]) * strengths * (rules - fitted)
    by_rule = by_rule.reshape(-1, MEMBERSHIPS, MEMBERSHIPS)
    by_log_grade = np.stack([by_rule.sum(axis=2), by_rule.sum(axis=1)], axis=1)
    distance = (inputs[:, :, None] - model.centres) / model.widths
    by_centre = by_log_grade * distance / model.widths
    return by_centre.sum(axis=0), (by_centre * distance).sum(axis=0)


def _fitted(model: Anfis, inputs: Array, outputs: Array) -> Anfis:
    terms = model.strengths(inputs)[:, :, None] * _with_ones(inputs)[:, None, :]
    terms, mean = terms.reshape(len(inputs), -1), outputs.mean()
    normal = terms.T @ terms + RIDGE * len(inputs) * np.eye(terms.shape[1])
    consequents = np.linalg.solve(normal, terms.T @ (outputs - mean)).reshape(-1, 3)
    return replace(model, consequents=consequents + np.array([0, 0, mean]))


def _error(model: Anfis, inputs: Array, outputs: Array) -> float:
    return float(np.sqrt(np.mean((model(inputs) - outputs) ** 2)))


def _with_ones(inputs: Array) -> Array:
    return np.column_stack([inputs, np.ones(len(inputs))])
