"""Wolfe's minimum-norm-point method for min y . K y, over one simplex for each group."""

import math
from typing import NamedTuple

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Array, Vector
from ....linalg.triangular import back_substitute, forward_substitute
from ....rounding import LAST_DIGITS

# Of the diagonal. A cycle's first violated row is independent in exact arithmetic, so its pivot is
# raised if rounding hides that. A later row's squared pivot must pass this.
_CLEARLY_INDEPENDENT = 1e-7
SOLVED, PAUSED, FULL = 0, 1, 2


class Corral(NamedTuple):
    """The rows with positive weight, and a Cholesky factor of K + ridge E E^T on them.

    E marks the groups. Its term is constant on the feasible set, and makes the matrix definite
    for as long as the rows are affinely independent.
    """

    members: Array
    weights: Vector
    factor: Array
    solved_groups: Array
    """factor^-1 E, one row for each group."""
    ridge: float


def empty_corral(room: int, groups: int, ridge: float) -> Corral:
    members, factor = np.zeros(room, np.int64), np.empty((room, room))
    return Corral(members, np.zeros(room), factor, np.zeros((groups, room)), ridge)


@kernel
def admit(K: Array, group: Array, corral: Corral, size: int, row: int, surely: bool) -> int:
    """Add a row with weight 0 unless it depends on the others. Returns the new size."""
    members, weights, L, U, ridge = corral
    new = L[size, :size]
    for j in range(size):
        new[j] = K[row, members[j]] + (ridge if group[members[j]] == group[row] else 0.0)
    forward_substitute(L, new)
    pivot = K[row, row] + ridge - dot(new, new)
    if not (surely or pivot > _CLEARLY_INDEPENDENT * (K[row, row] + ridge)):
        return size
    L[size, size] = math.sqrt(max(pivot, LAST_DIGITS * (K[row, row] + ridge)))
    for member in range(len(U)):
        U[member, size] = ((group[row] == member) - dot(new, U[member, :size])) / L[size, size]
    members[size], weights[size] = row, 0.0
    return size + 1


@kernel
def _remove(corral: Corral, size: int, gone: int) -> None:
    """Delete a row of the factor, and rotate the rows below it back into a triangle."""
    members, weights, L, U, _ = corral
    cosines, sines = np.empty(size), np.empty(size)
    for first in range(gone, size - 1, 4):
        # A row's rotations form one long chain, so four rows take the earlier ones together.
        last = min(first + 4, size - 1)
        for i in range(first, last):
            members[i], weights[i] = members[i + 1], weights[i + 1]
            for j in range(i + 2):
                L[i, j] = L[i + 1, j]
        start = gone
        if last == first + 4:
            a, b, c, d = L[first], L[first + 1], L[first + 2], L[first + 3]
            p, q, r, s = a[gone], b[gone], c[gone], d[gone]
            for j in range(gone, first):
                cos, sin = cosines[j], sines[j]
                a[j], p = cos * p + sin * a[j + 1], cos * a[j + 1] - sin * p
                b[j], q = cos * q + sin * b[j + 1], cos * b[j + 1] - sin * q
                c[j], r = cos * r + sin * c[j + 1], cos * c[j + 1] - sin * r
                d[j], s = cos * s + sin * d[j + 1], cos * d[j + 1] - sin * s
            a[first], b[first], c[first], d[first], start = p, q, r, s, first
        for i in range(first, last):
            _rotate(L[i], cosines, sines, start, i)
            length = math.sqrt(L[i, i] ** 2 + L[i, i + 1] ** 2)
            cosines[i], sines[i], L[i, i] = L[i, i] / length, L[i, i + 1] / length, length
    for member in range(len(U)):
        _rotate(U[member], cosines, sines, gone, size - 1)


@kernel
def _rotate(row: Vector, cosines: Vector, sines: Vector, start: int, stop: int) -> None:
    carried = row[start]
    for j in range(start, stop):
        following = row[j + 1]
        row[j] = cosines[j] * carried + sines[j] * following
        carried = cosines[j] * following - sines[j] * carried
    row[stop] = carried


@kernel
def _affine_minimiser(corral: Corral, size: int, out: Vector) -> None:
    first, last = corral.solved_groups[0, :size], corral.solved_groups[-1, :size]
    a, b, c = dot(first, first), dot(first, last), dot(last, last)
    p, q = 1 / a, 0.0
    if len(corral.solved_groups) == 2:
        p, q = (c - b) / (2 * (a * c - b * b)), (a - b) / (2 * (a * c - b * b))
    for j in range(size):
        out[j] = p * first[j] + q * last[j]
    back_substitute(corral.factor, out[:size])


@kernel
def _settle(corral: Corral, size: int, target: Vector) -> tuple[int, int]:
    """Move to the corral's affine minimiser, dropping rows that reach 0. Returns size and work."""
    weights, work = corral.weights, 0
    while True:
        _affine_minimiser(corral, size, target)
        work += size * size // 2
        share, gone = 1.0, -1
        for j in range(size):
            if target[j] < 0 and weights[j] / (weights[j] - target[j]) <= share:
                share, gone = weights[j] / (weights[j] - target[j]), j
        for j in range(size):
            weights[j] = max(weights[j] + share * (target[j] - weights[j]), 0.0)
        if gone < 0:
            return size, work
        _remove(corral, size, gone)
        work += 2 * (size - gone) ** 2
        size -= 1


@kernel
def minimise(
    K: Array, group: Array, corral: Corral, size: int, rtol: float, most_work: int
) -> tuple[int, int, int, int]:
    """Admit violated rows until none is short by `rtol`. Returns state, size, work and cycles."""
    members, weights, groups = corral.members, corral.weights, len(corral.solved_groups)
    gradient, target = np.empty(group.size), np.empty(members.size)
    levels = np.empty(groups)
    previous, work, cycles, setbacks = np.inf, 0, 0, 0
    while work < most_work:
        size, spent = _settle(corral, size, target)
        work, cycles = work + spent + size * group.size, cycles + 1
        gradient[:] = 0.0
        for j in range(size):
            row, weight = K[members[j]], weights[j]
            for i in range(group.size):
                gradient[i] += weight * row[i]
        levels[:] = 0.0
        for j in range(size):
            levels[group[members[j]]] += groups * weights[j] * gradient[members[j]]
        value = (levels[0] + levels[-1]) / 2
        setbacks += not value < previous  # in exact arithmetic every cycle descends
        if setbacks > 2 or not value > 0:
            return SOLVED, size, work, cycles
        previous = min(previous, value)
        for i in range(group.size):
            gradient[i] -= levels[group[i]]
        for j in range(size):
            gradient[members[j]] = 0.0
        before = size
        for _ in range(1 + size // 16):  # several a cycle, since the gradient is the dear part
            worst = int(np.argmin(gradient))
            if not gradient[worst] < -rtol * value:
                break
            if size == members.size:
                if size == before:
                    return FULL, size, work, cycles
                break
            gradient[worst] = 0.0
            size = admit(K, group, corral, size, worst, size == before)
            work += size * size // 2
        if size == before:
            return SOLVED, size, work, cycles
    return PAUSED, size, work, cycles


def correction(corral: Corral, gradient: Vector) -> Vector:
    """The change in the weights, at constant mass in each group, that levels this gradient."""
    change, U = -gradient, corral.solved_groups[:, : gradient.size]
    forward_substitute(corral.factor, change)
    change -= np.linalg.lstsq(U.T, change)[0] @ U
    back_substitute(corral.factor, change)
    return change
