"""One pass of dual coordinate descent (Hsieh and others, 2008), for hard and soft margins."""

from typing import Any, NamedTuple

import numpy as np

from ...._compiled import kernel
from ...._types import Array, Vector
from ....costs.logistic import chance
from ....oracles.prefetch import CACHE_LINE, prefetch
from ....oracles.views import Lines

_LAST_MOVE = 0.2  # of a logit; the step after it would be about its square

STATE = np.dtype(
    [(name, float) for name in ("gain", "intercept", "band", "mass", "imbalance", "mean_u")]
    + [(name, float) for name in ("kept", "gap", "dual", "unchecked", "seed", "work", "visits")]
    + [("done", float)]
)
"""A plane's state, beside u = X.T (signs * y). `sweep` uses the first six fields.

A row's slack is gain - side * intercept - sign * score, less the penalties on mass and imbalance.
"""
State = Any  # one record of that

Swept = tuple[int, int, int, float, float, float]
"""Rows kept, entries read and written, the worst violation, and roughly the gap and dual's rise."""


class SweptRows(NamedTuple):
    """The rows are centred without being changed: the plane is u - imbalance * mean."""

    lines: Lines
    table: Array
    """Each row's 1 / curvature, product with the mean, weight and ridge, in one cache line."""
    mass_penalty: float
    balance_penalty: float
    """With the mean's squared length."""
    is_logistic: bool = False
    repeats: float = 1.0
    """How many times over a move is added to u and to the state."""


@kernel
def sweep(
    rows: SweptRows, signs: Vector, sides: Vector, y: Vector, u: Vector, order: Array, state: State
) -> Swept:
    """Minimise along each coordinate in turn. Without a ridge, a row's weight caps its y.

    Shrinking: rows that a bound holds by more than the band leave `order`.
    """
    (starts, indices, values, dense), table, mass_penalty, balance_penalty, is_logistic, repeats = (
        rows
    )
    gain, intercept, band = state["gain"], state["intercept"], state["band"]
    mass, imbalance, mean_u = state["mass"], state["imbalance"], state["mean_u"]
    kept, read, written, worst, gap, rise = 0, 0, 0, 0.0, 0.0, 0.0
    flat_table = table.reshape(-1)
    for t in range(order.size):
        if t + 6 < order.size:
            ahead = order[t + 6]
            prefetch(y, ahead)
            prefetch(starts, ahead)
            prefetch(signs, ahead)
            prefetch(flat_table, 4 * ahead)
            if not dense:
                ahead = order[t + 2]
                for position in range(starts[ahead], starts[ahead + 1], CACHE_LINE // 8):
                    prefetch(values, position)
                for position in range(starts[ahead], starts[ahead + 1], CACHE_LINE // 4):
                    prefetch(indices, position)
        i = np.uint64(order[t])
        first, end, score = np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)]), 0.0
        if dense:
            for k in range(end - first):
                score += values[first + k] * u[k]
        else:
            for k in range(first, end):
                score += values[k] * u[indices[k]]
        read += np.int64(end - first)  # type: ignore[assignment]
        step, along, weight, ridge, old = table[i, 0], table[i, 1], table[i, 2], table[i, 3], y[i]
        level = intercept + imbalance * (balance_penalty - along) - mean_u
        slack = gain - mass_penalty * mass - sides[i] * level - signs[i] * score
        if is_logistic:  # the estimates take the entropy for a quadratic between old and new
            new = weight * chance(-slack - old / step, weight / step, -slack, _LAST_MOVE)
            middle = (old + new) / 2
            variance = max(middle * (1 - middle / weight), 1e-300)
            descent = (new - old) * (1 / step + 1 / variance)
            gap += descent * descent * variance / 2
        else:
            short, descent = max(slack, 0.0), slack - ridge * old
            gap += weight * short * (short if ridge else 1.0) - old * (slack - ridge * old / 2)
            new = min(max(old + descent * step, 0.0), np.inf if ridge else weight)
        if new != old or abs(descent) <= band:
            order[kept] = i
            kept += 1
        if new == old:
            continue
        move, worst, y[i] = new - old, max(worst, abs(descent)), new
        rise += move * (descent / 2 if is_logistic else descent - move / step / 2)
        move *= repeats
        factor = move * signs[i]
        if dense:
            for k in range(end - first):
                u[k] += factor * values[first + k]
        else:
            for k in range(first, end):
                u[indices[k]] += factor * values[k]
        written += np.int64(end - first)  # type: ignore[assignment]
        mass += move
        imbalance += move * sides[i]
        mean_u += move * sides[i] * along
    state["mass"], state["imbalance"], state["mean_u"] = mass, imbalance, mean_u
    return kept, read, written, worst, gap, rise
