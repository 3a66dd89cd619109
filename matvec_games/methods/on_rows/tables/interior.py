"""A small zero-sum game, by Mehrotra's primal-dual interior-point method."""

from typing import NamedTuple

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Array, Vector
from ....linalg.triangular import back_substitute, forward_substitute, regularised_cholesky
from ....oracles import MeteredOracle
from ....rounding import LAST_DIGITS

_MOST_STEPS = 60
_TO_BOUNDARY = 0.99
_MOST_POLISHED = 1 << 15  # entries between the two supports


class Point(NamedTuple):
    """Strategies with their slacks: A x + s and A.T y - z are constant."""

    x: Vector
    z: Vector
    y: Vector
    s: Vector


@kernel
def _centred(A: Array, y: Vector, s: Vector, out: Array) -> Vector:
    """out = sqrt(y / s) (A - mean), for the mean row under the weights y / s."""
    mean, total = np.zeros(A.shape[1]), 0.0
    for i in range(y.size):
        weight = y[i] / s[i]
        total += weight
        for j in range(mean.size):
            mean[j] += weight * A[i, j]
    mean /= total
    for i in range(y.size):
        root = np.sqrt(y[i] / s[i])
        for j in range(mean.size):
            out[i, j] = root * (A[i, j] - mean[j])
    return mean


@kernel
def _longest_step(point: Vector, move: Vector) -> float:
    worst = 1e-300
    for i in range(point.size):
        worst = max(worst, -move[i] / point[i])
    return 1 / worst


@kernel
def _step(B: Array, factor: Array, x: Vector, z: Vector, y: Vector, s: Vector) -> None:
    """Predict and correct, in place. B is from `_centred`, and the factor is of B.T B + z / x."""
    roots, level = np.sqrt(y / s), np.ones(x.size)
    forward_substitute(factor, level)
    back_substitute(factor, level)
    aim_x, aim_y = -x * z, -y * s
    for corrects in (False, True):
        push, dx = aim_y / s, aim_x / x
        for i in range(y.size):
            weight = push[i] / roots[i]
            for j in range(x.size):
                dx[j] -= weight * B[i, j]
        forward_substitute(factor, dx)
        back_substitute(factor, dx)
        dx -= dx.sum() / level.sum() * level
        ds = np.empty(y.size)
        for i in range(y.size):
            ds[i] = -dot(B[i], dx) / roots[i]
        ds += push.sum() / dot(roots, roots)
        dy, dz = push - y / s * ds, (aim_x - z * dx) / x
        primal, dual = (
            min(_longest_step(x, dx), _longest_step(s, ds)),
            min(_longest_step(y, dy), _longest_step(z, dz)),
        )
        if not corrects:
            primal, dual, gap = min(primal, 1.0), min(dual, 1.0), dot(x, z) + dot(y, s)
            after = dot(x + primal * dx, z + dual * dz) + dot(y + dual * dy, s + primal * ds)
            centre = (after / gap) ** 2 * after / (x.size + y.size)
            aim_x, aim_y = aim_x + centre - dx * dz, aim_y + centre - dy * ds
    primal, dual = min(_TO_BOUNDARY * primal, 1.0), min(_TO_BOUNDARY * dual, 1.0)
    x += primal * dx
    s += primal * ds
    y += dual * dy
    z += dual * dz


def _gap(A: Array, x: Vector, y: Vector) -> float:
    return float((A @ x).max() / x.sum() - (y @ A).min() / y.sum())


def _interior_point(A: Array, accuracy: float, oracle: MeteredOracle) -> Point:
    (n, d), ledger, B = A.shape, oracle.ledger, np.empty(A.shape)
    x, y = np.full(d, 1 / d), np.full(n, 1 / n)
    scores, losses = A @ x, y @ A
    room = max(scores.max() - losses.min(), LAST_DIGITS) / 2
    now = Point(x, losses - losses.min() + room, y, scores.max() + room - scores)
    best, least = now, np.inf
    for _ in range(_MOST_STEPS):
        claimed = dot(now.x, now.z) + dot(now.y, now.s)
        if not claimed > LAST_DIGITS or claimed <= 30 * accuracy or least == np.inf:
            if (gap := _gap(A, now.x, now.y)) < least:
                best, least = Point(*(part.copy() for part in now)), gap
            if least <= accuracy or not claimed > max(LAST_DIGITS, least / 1000):
                break
        oracle.check_time()
        _centred(A, now.y, now.s, B)
        hessian = B.T @ B
        hessian.flat[:: d + 1] += now.z / now.x
        # Moves keep the sum of x, so a constant changes nothing, except that it adds curvature.
        hessian += dot(hessian.diagonal(), now.x * now.x) / d
        if (factor := regularised_cholesky(hessian, 1e-15 * hessian.diagonal(), ledger)) is None:
            break
        _step(B, factor, *now)
        ledger.product(A.size * (d // 2 + 8), n)
    return best


def _polished(A: Array, x: Vector, columns: Array, rows: Array) -> Vector:
    """The nearest x on these columns that makes all these rows pay the same."""
    out = np.where(columns, x, 0.0)
    out /= out.sum()
    if np.count_nonzero(rows) * np.count_nonzero(columns) <= _MOST_POLISHED:
        block, weights = A[np.ix_(rows, columns)], out[columns]
        system = np.vstack([block - block.mean(axis=0), np.ones(weights.size)])
        wanted = np.eye(1, len(system), len(system) - 1)[0] - system @ weights
        out[columns] = np.maximum(weights * (1 + np.linalg.lstsq(system * weights, wanted)[0]), 0)
    return out / out.sum() if out.any() else x


def solve_table(
    A: Array, accuracy: float, polish: bool, oracle: MeteredOracle
) -> tuple[Vector, Vector]:
    """x and y within this gap, if float64 allows. `polish` tries for exact zeros."""
    if A.shape[1] > A.shape[0]:
        return solve_table(np.ascontiguousarray(-A.T), accuracy, polish, oracle)[::-1]
    least, spread = A.min(), float(np.ptp(A)) or 1.0
    A, accuracy = (A - least) / spread - 0.5, accuracy / spread
    x, z, y, s = _interior_point(A, accuracy, oracle)
    columns, rows = x > z, y > s
    if polish and columns.any() and rows.any():
        pair = _polished(A, x, columns, rows), _polished(-A.T, y, rows, columns)
        if _gap(A, *pair) <= max(accuracy, _gap(A, x, y)):
            return pair
    return x / x.sum(), y / y.sum()
