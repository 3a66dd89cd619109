"""A kernel of low rank as explicit features, K = L L^T, which the stored solvers then take."""

import math
from collections.abc import Generator

import numpy as np

from ..._types import Array, Vector
from ...game import Candidate, Feature, Game, UnitBall
from ...game.losses import Penalty
from ...game.tolerance import ZERO_FLOOR, Tolerance
from ...linalg.triangular import back_substitute
from ..on_rows.stored import on_stored_rows
from ..soft.newton import newton

_MOST_RANK, _MOST_WORK = 2500, 2e10  # the second in multiply-adds
_ROUNDING = 8 * np.finfo(np.float64).eps  # of a sample's own square, for each root of the rank
_NEGATIVE = 1e-2  # of a sample's own square: more than any rounding can take away
_COARSE = 1e-5  # entries that were rounded to float32 leave this much
_TIGHTER = 1e-3  # than the tolerance, so that x can be read off y
_PATIENCE = 60  # candidates in a row that leave the gap as it was


def _room(game: Game) -> int:
    n, memory = game.shape[0], game.oracle.entries().memory
    return min(n, _MOST_RANK, memory // (16 * n), math.isqrt(int(_MOST_WORK / n)))


def fits_whole(game: Game) -> bool:
    return _room(game) == game.shape[0]


def _factor(game: Game) -> Generator[Candidate, None, tuple[Array, Array] | None]:
    """Cholesky's method with pivoting: L and its pivots, or None if the rank is too high."""
    oracle, n, room = game.oracle, game.shape[0], _room(game)
    tiles, diagonal = oracle.entries().tiles(math.inf), oracle.entries().diagonal
    columns, left, pivots = np.zeros((room, n)), diagonal.copy(), []
    error = _ROUNDING
    for rank in range(room + 1):
        is_new = left > error * math.sqrt(rank + 1) * diagonal
        if not is_new.any():
            break
        if rank == room:
            return None
        pivot = int((left * is_new).argmax())
        tiles.fill(np.array([pivot]), columns, np.array([rank]))
        columns[rank] -= columns[:rank, pivot] @ columns[:rank]
        columns[rank] /= math.sqrt(left[pivot])
        oracle.report_reads(rows=1)
        game.ledger.product(n * (rank + oracle.entries().entry_cost), rank + 1)
        after = left - columns[rank] ** 2
        if (after < -_NEGATIVE * diagonal).any():
            if left[pivot] > _COARSE * diagonal[pivot] and not oracle.traits.is_trusted:
                raise ValueError("the kernel is not positive semidefinite on these samples")
            left[pivot] = 0  # the pivot was only rounding, so the rank has been reached
            break
        left, left[pivot] = after, 0
        pivots.append(pivot)
        if rank % 64 == 63:
            yield Candidate()
    return np.ascontiguousarray(columns[: max(len(pivots), 1)].T), np.array(pivots, int)


def by_factoring(game: Game) -> Generator[Candidate, None, bool]:
    """Returns whether the kernel could be factored."""
    if (found := (yield from _factor(game))) is None:
        return False
    game.announce("factored")
    (L, pivots), signs = found, game.problem.gram_signs
    assert signs is not None
    given = game.tolerance
    tolerance = Tolerance(given.eps and given.eps * _TIGHTER, given.rtol and given.rtol * _TIGHTER)
    if Feature.soft_margin in game.problem.features:
        inner = game.subgame(L, game.problem.rows, Penalty(L.shape[1]), tolerance)
        steps = newton(inner, np.zeros((1, L.shape[1])), None)
    else:
        inner = game.subgame(signs[:, None] * L, game.rows, UnitBall(L.shape[1]), tolerance)
        steps = on_stored_rows(inner)
    idle, least = 0, math.inf
    for candidate in steps:
        inner.observe(candidate)
        yield Candidate()
        gap = inner.upper - inner.lower
        idle, least = (0, gap) if gap < least else (idle + 1, least)
        if gap <= inner.target() or idle > _PATIENCE:
            break
        if inner.columns.is_homogeneous and -inner.lower <= ZERO_FLOOR * inner.scale:
            break
    w, y = inner.state.claims.x, inner.state.claims.y
    if y is not None:
        y = game.problem.rows.feasible(y)
        scores = game.matvec(x := -signs * y)
        yield game.candidate(x, scores, y, -signs * scores)
    if w is not None and pivots.size:  # the same plane without y's cancellation
        x = _on_pivots(L, pivots, w)
        yield game.candidate(x, game.matvec(x))
    return True


def _on_pivots(L: Array, pivots: Array, w: Vector) -> Vector:
    coefficients, x = w.copy(), np.zeros(len(L))
    back_substitute(L[pivots], coefficients)
    x[pivots] = coefficients
    return x
