"""One-dimensional searches on the hinge and on its smooth relatives."""

import numpy as np

from .._compiled import kernel
from .._types import Vector

_MOST_PASSES = 100
_ROUNDING = 4 * np.finfo(np.float64).eps


@kernel
def line_minimum(
    slack: Vector, change: Vector, weights: Vector, centre: Vector, stiffness: float, most: float,
    slope: float, curvature: float, accuracy: float,
) -> tuple[float, int]:  # fmt: skip
    """The t at which slope + curvature t = change . y(t), and the passes that finding it took.

    y(t) = weights * clip(centre + stiffness (slack - t change), 0, most) is the derivative of a
    smoothed loss. The search ends once the imbalance is `accuracy` times what it was at 0.
    """
    t, low, high, first, reach = 0.0, -np.inf, np.inf, 0.0, 1.0
    passes = 0
    for passes in range(1, _MOST_PASSES):
        pull, size, bend = 0.0, 0.0, 0.0
        for i in range(slack.size):
            share = centre[i] + stiffness * (slack[i] - t * change[i])
            term = weights[i] * change[i]
            bend += term * change[i] if (share > 0) & (share < most) else 0.0
            term *= (share if share < most else most) if share > 0 else 0.0
            pull += term
            size += abs(term)
        derivative = slope + curvature * t - pull
        first = abs(derivative) if passes == 1 else first
        if not abs(derivative) > max(accuracy * first, _ROUNDING * size):
            break
        low, high = (low, t) if derivative > 0 else (t, high)
        bend = curvature + stiffness * bend
        step = t - derivative / bend if bend > 0 else np.inf
        if not low < step < high:
            reach = 2 * max(reach, abs(t))
            is_open = low == -np.inf or high == np.inf
            step = t - np.sign(derivative) * reach if is_open else (low + high) / 2
        if step == t:
            break
        t = step
    return t, passes


@kernel
def weighted_quantile(values: Vector, weights: Vector, mass: float) -> float:
    """The least value with `mass` of the weight at or below it. Both arrays are reordered."""
    start, stop = 0, values.size
    while True:
        a, b, c = values[start], values[(start + stop) // 2], values[stop - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        less, more, i, below, level = start, stop, start, 0.0, 0.0
        while i < more:
            value, weight = values[i], weights[i]
            if value > pivot:
                more -= 1
                other = more
            else:
                other = less if value < pivot else i
                less += value < pivot
                below += weight if value < pivot else 0.0
                level += 0.0 if value < pivot else weight
            values[i], weights[i] = values[other], weights[other]
            values[other], weights[other] = value, weight
            i += not value > pivot
        if below >= mass and less > start:
            stop = less
        elif below + level >= mass or more == stop:
            return pivot
        else:
            start, mass = more, mass - below - level
