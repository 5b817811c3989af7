"""From the decisions behind a gap to what its result says of them."""

from typing import Any

import numpy as np

from stochuq.arrays import Floats
from stochuq.methods.assessment import ROUNDOFF, Candidate
from stochuq.problem.sample import Sample
from stochuq.results.explanation import Explanation, Loss, Variable

_SHOWN = 5  # variables, and scenarios
_STEPS = 100  # of the picture
_SAME = 1e-6  # the share of a number within which another is the same


def of_variables(candidate: Candidate, optimum: Floats, others: Floats | None = None) -> Explanation:
    """``others`` has the optimum of another sample in each row.

    A variable comes first if the candidate lies outside all of those optima, since sampling cannot explain that.
    """
    x, names = candidate.x, list(candidate.model.decision(candidate.x))
    n_optima = 0 if others is None else len(others)
    optima = np.vstack([optimum, others]) if others is not None and n_optima else optimum[None]
    low, high = optima.min(axis=0), optima.max(axis=0)
    size = np.maximum(np.abs(x), np.abs(optima).max(axis=0))
    differing = np.flatnonzero(np.abs(x - optimum) > _SAME * size + 1e-9).tolist()
    is_outside = (x < low - _SAME * size) | (x > high + _SAME * size)
    ranked = sorted(differing, key=lambda j: (not is_outside[j], -abs(x[j] - optimum[j]) / size[j], -size[j]))

    def variable(j: int) -> Variable:
        spread = (optima[1:, j].min(), optima[1:, j].max()) if n_optima else ()
        return Variable(names[j], *(float(value) + 0.0 for value in (x[j], optimum[j], *spread)))

    return Explanation(variables=tuple(map(variable, ranked[:_SHOWN])), n_differing=len(ranked), n_optima=n_optima)


def of_scenarios(
    sample: Sample, noun: str, own: Floats, optimal: Floats, weights: Floats | None = None
) -> dict[str, Any]:
    """The fields of an :class:`Explanation` that come from the candidate's ``own`` costs and the optimum's."""
    weights = np.full(len(own), 1 / len(own)) if weights is None else weights / weights.sum()
    losses = np.where(np.abs(own - optimal) > 1e-9 * np.abs(own), own - optimal, 0.0)
    carried = weights * np.maximum(losses, 0.0)
    size = float(weights @ np.abs(own))
    if weights @ losses <= 1e-9 * size:  # a candidate that breaks a constraint in expectation may even do better
        return {"is_tie": bool(abs(weights @ (own - optimal)) <= ROUNDOFF * size)}  # as the gap itself is then 0
    worst = [int(row) for row in np.argsort(-carried, kind="stable")[:_SHOWN] if carried[row] > 0]
    return {
        "scenarios": tuple(
            Loss(_label(sample, noun, i), float(losses[i]), float(carried[i] / carried.sum())) for i in worst
        ),
        "losing_share": float(weights[losses > 0].sum()),
        "losses": _steps(losses, weights),
    }


def _label(sample: Sample, noun: str, index: int) -> str:
    if sample.labels is not None:
        return str(sample.labels[index])
    row = index if sample.rows is None else int(sample.rows[index])
    if sample.captions is not None:
        return f"{sample.captions[index][:40]} (row {row + 1})"
    n_inputs = sample.values.shape[1]
    shown = [f"{sample.label(j)}={value:.4g}" for j, value in enumerate(sample.values[index, :3])]
    return f"{noun} {row + 1} ({', '.join(shown)})" if n_inputs <= len(shown) else f"{noun} {row + 1}"


def _steps(losses: Floats, weights: Floats) -> tuple[float, ...]:
    """The mean loss in each of some equally likely parts, from the worst down, so that areas stay true."""
    order = np.argsort(-losses, kind="stable")
    n_steps = min(len(losses), _STEPS) if np.ptp(weights) == 0 else _STEPS
    passed, area = (np.concatenate([[0.0], np.cumsum(part[order])]) for part in (weights, weights * losses))
    means = np.diff(np.interp(np.linspace(0, 1, n_steps + 1), passed, area)) * n_steps
    return tuple(float(f"{mean:.4g}") for mean in means)
