"""The compiled loops that mix the last few sweeps."""

from typing import NamedTuple

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Array, Vector
from ....oracles.views import Lines, line

_BLOCK = 1024  # entries handled at a time, so that several uses of them cost one pass


class Dual(NamedTuple):
    """min |w|^2 / 2 - gains . alpha over 0 <= alpha <= cap.

    w is A.T @ alpha followed by two more entries, extra[group] . alpha: the penalties of an
    augmented Lagrangian for the total mass and for the balance of the groups.
    """

    lines: Lines
    signs: Vector
    group: Array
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
