"""Exact line searches on a soft margin's losses: safeguarded Newton, and weighted quickselect."""

import numpy as np

from .._compiled import kernel
from .._types import Vector
from ..rounding import FEW_ROUNDINGS
from .logistic import chance, sigmoid

_MOST_PASSES = 100


@kernel
def line_minimum(
    slack: Vector, change: Vector, weights: Vector, centre: Vector, penalty: float, most: float,
    is_logistic: bool, slope: float, curvature: float, accuracy: float,
) -> tuple[float, int]:  # fmt: skip
    """The t at which slope + curvature t = change . y(t), and the passes that finding it took.

    y(t) = weights * clip(centre + penalty (slack - t change), 0, most) is the derivative of a
    smoothed loss. For the logistic loss it is weights * p, with p = sigmoid(slack - t change -
    centre p) and a penalty of 1. It ends once the imbalance is `accuracy` times the first.
    """
    t, low, high, first, radius = 0.0, -np.inf, np.inf, 0.0, 1.0
    passes, is_implicit = 0, is_logistic and centre.any()
    for passes in range(1, _MOST_PASSES):
        gradient, size, second = 0.0, 0.0, 0.0
        if is_implicit:
            for i in range(slack.size):
                p, term = chance(t * change[i] - slack[i], centre[i]), weights[i] * change[i]
                second += term * change[i] * p * (1 - p) / (1 + centre[i] * p * (1 - p))
                gradient, size = gradient + term * p, size + abs(term * p)
        elif is_logistic:
            for i in range(slack.size):
                (p, rate), term = sigmoid(slack[i] - t * change[i]), weights[i] * change[i]
                second += term * change[i] * rate
                gradient, size = gradient + term * p, size + abs(term * p)
        else:
            for i in range(slack.size):
                p, term = centre[i] + penalty * (slack[i] - t * change[i]), weights[i] * change[i]
                second += term * change[i] if (p > 0) & (p < most) else 0.0
                term *= (p if p < most else most) if p > 0 else 0.0
                gradient, size = gradient + term, size + abs(term)
        derivative = slope + curvature * t - gradient
        first = abs(derivative) if passes == 1 else first
        if not abs(derivative) > max(accuracy * first, FEW_ROUNDINGS * size):
            break
        low, high = (low, t) if derivative > 0 else (t, high)
        second = curvature + penalty * second
        step = t - derivative / second if second > 0 else np.inf
        is_wild = is_logistic and abs(step - t) > 4 * max(radius, abs(t))  # where the loss is flat
        if is_wild or not low < step < high:
            radius = 2 * max(radius, abs(t))
            is_open = low == -np.inf or high == np.inf
            step = t - np.sign(derivative) * radius if is_open else (low + high) / 2
        if step == t:
            break
        t = step
    return t, passes


@kernel
def weighted_quantile(values: Vector, weights: Vector, mass: float, tied: float) -> float:
    """The least value with `mass` of the weight at or below it. Both arrays are reordered.

    If that weight is within `tied` of the mass, it is half way to the next value with any weight.
    """
    start, stop, mass = 0, values.size, mass - tied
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
            above = np.inf
            for i in range(more, values.size if below + level < mass + 2 * tied else 0):
                above = values[i] if weights[i] > 0 and values[i] < above else above
            return (pivot + above) / 2 if above < np.inf else pivot
        else:
            start, mass = more, mass - below - level
