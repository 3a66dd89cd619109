"""Sequential minimal optimisation on a small block (Fan, Chen and Lin, 2005).

To find a largest entry with vector instructions, its float32 bits and its index are packed into
one integer, whose order is that of the entries.
"""

from typing import Any

import numpy as np

from ..._compiled import kernel
from ..._types import Array, Vector
from ...rounding import NEGLIGIBLE

_INDEX = 2047  # the bits of an index, which limit a block to 2,048 rows


@kernel
def read_row(Q: Array, i: int | np.integer, source: Any) -> None:
    """Given a source, Q starts as a diagonal, and a row is read from K when it is first needed."""
    K, rows, factor, is_read = source
    row, target, own, is_read[i] = K[rows[i]], Q[i], Q[i, i], True
    for j in range(rows.size):
        target[j] = row[rows[j]] * factor
    target[i] = own


@kernel
def _packed(value: Any, index: int) -> Any:
    """Negative values sort below all others, though not among themselves."""
    return np.int32((np.float32(value).view(np.int32) & np.int32(~_INDEX)) | np.int32(index))


@kernel
def _steepest(descent: Vector, can_rise: Vector, level: float, unit: float) -> int:
    """The entry that may rise and has the steepest descent; any, if none has more than `level`."""
    best = np.int32(0)
    for k in range(descent.size):
        best = max(best, _packed((descent[k] - level) * unit * can_rise[k], k))
    return int(best & _INDEX)


@kernel
def _partner(
    descent: Vector,
    can_fall: Vector,
    row: Array,
    diagonal: Array,
    top: float,
    own: float,
    unit: float,
) -> tuple[int, int]:
    """The entry whose fall gains most beside a rise at descent `top`; and that of least descent."""
    best, least = np.int32(0), np.int32(0)
    near, floor, two = np.float32(own), np.float32(NEGLIGIBLE), np.float32(2)
    for k in range(descent.size):
        gap = np.float32((top - descent[k]) * unit * can_fall[k])
        curvature = near + diagonal[k] - two * np.float32(row[k])
        best = max(best, _packed(gap * abs(gap) / (curvature if curvature > floor else floor), k))
        least = max(least, _packed(gap, k))
    return int(best & _INDEX), int(least & _INDEX)


@kernel
def smo(
    Q: Array, descent: Vector, v: Vector, low: Vector, high: Vector, is_summed: bool, split: int,
    share: float, most: int, enough: float, source: Any,
) -> int:  # fmt: skip
    """Minimise until the worst violation is `share` of the first, or `enough`. Returns the steps.

    `descent` is minus the gradient. If `is_summed`, entries before `split` keep their sum, and so
    do the rest. Q's diagonal is at most 1. Samples that coincide get a negligible curvature.
    """
    if not is_summed:
        return _single_steps(Q, descent, v, low, high, share, most, enough, source)
    diagonal = np.empty(v.size, np.float32)
    can_rise, can_fall = np.empty(v.size), np.empty(v.size)
    for k in range(v.size):
        diagonal[k], can_rise[k], can_fall[k] = Q[k, k], v[k] < high[k], v[k] > low[k]
    levels, worst, first = np.full(2, np.inf), np.zeros(2), 0.0
    for side in range(2):
        top = -np.inf
        for k in range(split * side, v.size if side else split):
            top = max(top, descent[k]) if can_rise[k] else top
            levels[side] = min(levels[side], descent[k]) if can_fall[k] else levels[side]
        worst[side] = max(top - levels[side], 0.0)
        first = max(first, worst[side])
    enough = max(enough, share * first)
    for steps in range(most):
        if not max(worst[0], worst[1]) > enough:
            return steps
        side = steps % 2 if worst[0] > 0 and worst[1] > 0 else int(worst[1] > 0)
        a, b = split * side, v.size if side else split
        i = a + _steepest(descent[a:b], can_rise[a:b], levels[side], 1 / first)
        if source is not None and not source[3][i]:
            read_row(Q, i, source)
        j, least = _partner(
            descent[a:b], can_fall[a:b], Q[i, a:b], diagonal[a:b], descent[i], Q[i, i], 1 / first
        )
        j, least = a + j, a + least
        if not (can_rise[i] and can_fall[j] and descent[i] > descent[j]):
            worst[side] = 0.0
            continue
        worst[side], levels[side] = descent[i] - descent[least], descent[least] - enough
        curvature = max(np.float64(Q[i, i]) + Q[j, j] - 2.0 * Q[i, j], NEGLIGIBLE)
        up, down = high[i] - v[i], v[j] - low[j]
        step = min((descent[i] - descent[j]) / curvature, up, down)
        v[i], v[j] = high[i] if step == up else v[i] + step, low[j] if step == down else v[j] - step
        can_rise[i], can_fall[i], can_rise[j], can_fall[j] = v[i] < high[i], 1, 1, v[j] > low[j]
        if source is not None and not source[3][j]:
            read_row(Q, j, source)
        risen, fallen = Q[i], Q[j]
        for k in range(v.size):
            descent[k] -= step * (np.float64(risen[k]) - fallen[k])
    return most


@kernel
def _single_steps(
    Q: Array, descent: Vector, v: Vector, low: Vector, high: Vector, share: float, most: int,
    enough: float, source: Any,
) -> int:  # fmt: skip
    """Greedy coordinate descent, where no sum is kept."""
    first = 0.0
    for steps in range(most):
        best = np.int32(0)
        for k in range(v.size):
            is_open = (v[k] < high[k]) if descent[k] > 0 else (v[k] > low[k])
            best = max(best, _packed(abs(descent[k]) if is_open else 0.0, k))
        i = best & _INDEX
        first = first or abs(descent[i])
        new = min(max(v[i] + descent[i] / max(Q[i, i], NEGLIGIBLE), low[i]), high[i])
        if abs(descent[i]) <= max(share * first, enough) or new == v[i]:
            return steps
        if source is not None and not source[3][i]:
            read_row(Q, i, source)
        step, v[i], row = new - v[i], new, Q[i]
        for k in range(v.size):
            descent[k] -= step * row[k]
    return most
