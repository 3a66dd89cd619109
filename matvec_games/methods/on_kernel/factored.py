"""Pivoted Cholesky turns a kernel of low rank into features, which the stored solvers take."""

import math
from collections.abc import Generator

import numpy as np

from ..._types import Array, Vector
from ...game import Candidate, Game
from ...game.tolerance import ZERO_FLOOR, Tolerance
from ...linalg.triangular import back_substitute
from ...rounding import UNIT
from ..growing import GrowingRows
from ..inner import Solver, solve_inside
from ..on_rows.losses.direction import MOST_FACTORED
from ..on_rows.losses.newton import newton
from .dual import checked, signs_of
from .small import FEW_SAMPLES

MOST_WORK = 2e10
"""Multiply-adds for a factor or a whole K, which no limit and no Ctrl-C can cut short."""
_NEGATIVE = 1e-2  # of a sample's own square: more than any rounding can take away
_COARSE = 1e-5  # entries that were rounded to float32 leave this much
_TIGHTER = 1e-3  # than the tolerance, so that x can be read off y


def _room(game: Game) -> int:
    n, memory = game.shape[0], game.oracle.entries().memory
    return min(n, MOST_FACTORED, memory // (16 * n), math.isqrt(int(MOST_WORK / n)))


def suits_factoring(game: Game) -> bool:
    """Whether K is tiny, or a sample of it has low rank. SMO is slow on the second kind."""
    n = game.shape[0]
    if n <= FEW_SAMPLES:
        return _room(game) == n
    rows = game.rng.choice(n, FEW_SAMPLES, replace=False)
    values = np.linalg.eigvalsh(game.oracle.entries().tiles(math.inf).block(rows))
    game.ledger.eigendecomposition(rows.size)
    return bool(values[0] < _COARSE**2 * values[-1])


def _factor(game: Game) -> Generator[Candidate, None, tuple[Array, Array] | None]:
    """Cholesky's method with pivoting: L and its pivots, or None if the rank is too high."""
    oracle, n, room = game.oracle, game.shape[0], _room(game)
    tiles, diagonal = oracle.entries().tiles(math.inf), oracle.entries().diagonal
    columns, left, pivots = GrowingRows(room, n), diagonal.copy(), []
    for rank in range(room + 1):
        is_new = left > 16 * UNIT * math.sqrt(rank + 1) * diagonal
        if not is_new.any():
            break
        if rank == room:
            return None
        pivot = int((left * is_new).argmax())
        tiles.fill(np.array([pivot]), columns[: rank + 1], np.array([rank]))
        column = columns[rank : rank + 1][0] - columns[:rank][:, pivot] @ columns[:rank]
        column /= math.sqrt(left[pivot])
        columns[rank : rank + 1] = column
        oracle.report_reads(rows=1)
        game.ledger.product(n * (rank + oracle.entries().entry_cost), rank + 1)
        after = left - column**2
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


def by_factoring(game: Game, on_rows: Solver) -> Generator[Candidate, None, bool]:
    """Returns whether the kernel could be factored."""
    if (found := (yield from _factor(game))) is None:
        return False
    game.announce("factored")
    (L, pivots), signs = found, signs_of(game)
    given = game.tolerance
    tolerance = Tolerance(given.eps and given.eps * _TIGHTER, given.rtol and given.rtol * _TIGHTER)
    is_mixture = game.y_cost.is_mixture  # or the signs are in its cost
    matrix = signs[:, None] * L if is_mixture else L
    inner = game.subgame(matrix, game.y_cost, game.x_cost, tolerance)
    solver = on_rows if is_mixture else lambda one: newton(one, one.start_x[None], None)
    floor = ZERO_FLOOR * inner.scale * is_mixture
    w, y = yield from solve_inside(inner, solver, lambda: max(inner.target(), floor))
    if y is not None:
        yield checked(game, y)[0]
    if w is not None and pivots.size:  # the same plane without y's cancellation
        x = _on_pivots(L, pivots, w)
        yield game.candidate(x, game.matvec(x))
    return True


def _on_pivots(L: Array, pivots: Array, w: Vector) -> Vector:
    coefficients, x = w.copy(), np.zeros(len(L))
    back_substitute(L[pivots], coefficients)
    x[pivots] = coefficients
    return x
