"""The compiled loops of coordinate descent."""

from typing import NamedTuple

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Array, Vector
from ....oracles.prefetch import CACHE_LINE, prefetch
from ....oracles.views import Lines, line

_CACHED_ENTRIES = 200_000  # a smaller matrix stays in cache, where prefetching only costs
_BLOCK = 1024  # entries handled at a time, so that several uses of them cost one pass


class Dual(NamedTuple):
    """min |w|^2 / 2 - gains . alpha over 0 <= alpha <= cap.

    w is A.T @ alpha followed by two more entries, extra[group] . alpha: the penalties of an
    augmented Lagrangian for the total mass and for the balance of the groups.
    """

    lines: Lines
    signs: Vector
    group: Array
    inverse_curvature: Vector
    extra: Array
    gains: Vector
    cap: float


@kernel
def _add_row(dual: Dual, i: int, change: float, w: Vector) -> None:
    indices, values = line(dual.lines, i)
    weight = change * dual.signs[i]
    for k in range(values.size):
        w[indices[k]] += weight * values[k]
    w[-2] += change * dual.extra[dual.group[i], 0]
    w[-1] += change * dual.extra[dual.group[i], 1]


@kernel
def sweep(
    dual: Dual, order: Array, alpha: Vector, w: Vector, band: float, keep: Array
) -> tuple[int, float]:
    """Minimise along each coordinate in turn. Returns the multiply-adds and the worst violation.

    `keep` is cleared for rows that are held at a bound by more than `band`.
    """
    (starts, indices, data, dense), signs, group, inverse_curvature, extra, gains, cap = dual
    work, worst, mass, balance = 0, 0.0, w[-2], w[-1]
    is_far = not dense and data.size > _CACHED_ENTRIES
    for t in range(order.size):
        if t + 6 < order.size:
            ahead = order[t + 6]
            prefetch(alpha, ahead)
            prefetch(starts, ahead)
            if is_far:
                ahead = order[t + 2]
                for position in range(starts[ahead], starts[ahead + 1], CACHE_LINE // 8):
                    prefetch(data, position)
                for position in range(starts[ahead], starts[ahead + 1], CACHE_LINE // 4):
                    prefetch(indices, position)
        i = order[t]
        first, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        score = 0.0
        if dense:
            for k in range(end - first):
                score += data[first + k] * w[k]
        else:
            for k in range(first, end):
                score += data[k] * w[indices[k]]
        member, old = group[i], alpha[i]
        slope = signs[i] * score + extra[member, 0] * mass + extra[member, 1] * balance
        slope -= gains[member]
        new = min(max(old - slope * inverse_curvature[i], 0.0), cap)
        work += starts[i + 1] - starts[i]
        keep[t] = new != old or abs(slope) <= band
        if new == old:
            continue
        worst, alpha[i], weight = max(worst, abs(slope)), new, (new - old) * signs[i]
        if dense:
            for k in range(end - first):
                w[k] += weight * data[first + k]
        else:
            for k in range(first, end):
                w[indices[k]] += weight * data[k]
        mass += (new - old) * extra[member, 0]
        balance += (new - old) * extra[member, 1]
        work += starts[i + 1] - starts[i]
    w[-2], w[-1] = mass, balance
    return work, worst


@kernel
def clamp(dual: Dual, alpha: Vector, w: Vector) -> int:
    """Return alpha to its box, and keep w in step. Returns the rows read."""
    read = 0
    for i in range(alpha.size):
        inside = min(max(alpha[i], 0.0), dual.cap)
        if inside != alpha[i]:
            _add_row(dual, i, inside - alpha[i], w)
            alpha[i] = inside
            read += 1
    return read


@kernel
def record(new: Vector, old: Vector, history: Array, slot: int, gram: Array) -> Vector:
    """Store new - old in the history and update its Gram matrix. Returns history @ new."""
    along, overlaps = np.zeros(len(history)), np.zeros(len(history))
    for start in range(0, new.size, _BLOCK):
        here, before = new[start : start + _BLOCK], old[start : start + _BLOCK]
        move = history[slot, start : start + _BLOCK]
        for j in range(move.size):
            move[j] = here[j] - before[j]
        for m in range(len(history)):
            other = history[m, start : start + _BLOCK]
            along[m] += dot(other, here)
            overlaps[m] += dot(other, move)
    for m in range(len(history)):
        gram[slot, m] = gram[m, slot] = overlaps[m]
    return along


@kernel
def extrapolate(point: Vector, mix: Vector, history: Array, out: Vector) -> None:
    for start in range(0, point.size, _BLOCK):
        part, source = out[start : start + _BLOCK], point[start : start + _BLOCK]
        for j in range(part.size):
            part[j] = source[j]
        for m in range(mix.size):
            row, weight = history[m, start : start + _BLOCK], mix[m]
            for j in range(part.size):
                part[j] += weight * row[j]
