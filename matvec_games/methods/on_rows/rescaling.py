"""Column equilibration, for games whose margin is lost beside the columns' units or offsets."""

from collections.abc import Generator, Iterator

import numpy as np
import scipy.sparse as sp

from ..._arrays import MOST_COPIED, MOST_REWRITTEN, dense
from ..._compiled import dot, norm
from ..._types import Array, Matrix, Vector
from ...game import Candidate, Game
from ...game.columns import ColumnUnits
from ...game.tolerance import ZERO_FLOOR, Tolerance
from ...rounding import UNIT
from ..inner import Solver, solve_inside
from .coordinate.least_squares import NEAR_ZERO

_SMALL_MARGIN = 1e-7  # of the rows' length
_UNEVEN = 1e3  # an offset over the spread, or the longest column over the shortest
_ROUGH = 0.1  # the relative gap to which the standardised game is solved
_HEADROOM = 1e3  # a column is shrunk until the best x has about the inverse of this in it
_MOST_ROUNDS = 40  # each finds a margin at least twice the last, and up to _HEADROOM times


def needs_rescaling(game: Game, y: Vector) -> bool:
    """Whether the margin has turned out tiny beside the rows, and the columns are to blame."""
    length = dot(y, game.sizes.rows)
    if -game.lower > NEAR_ZERO * length or game.oracle.rows().matrix.size > MOST_REWRITTEN:
        return False
    units = game.sizes.units(UNIT)
    spreads = units.spread[units.spread > 0]
    if not spreads.size:
        return False
    is_offset = norm(units.offset) > _UNEVEN * norm(units.spread)
    is_uneven = units.size.max() > _UNEVEN * spreads.min()
    is_lost = -game.lower <= max(_SMALL_MARGIN * length, ZERO_FLOOR * game.scale)
    return is_offset or (is_lost and (is_uneven or -game.lower <= ZERO_FLOOR * game.scale))


def rescaled(game: Game, solver: Solver) -> Iterator[Candidate]:
    """Settle separability on standardised columns, and then find the margin in the user's units.

    A column far longer than the margin costs x almost nothing to use, and still costs almost
    nothing when shrunk to `_HEADROOM` margins. So that well-scaled game has nearly the same answer.
    """
    game.announce("rescaled")
    units = game.sizes.units(UNIT)
    divisors = np.where(units.spread > 0, units.spread, 1.0)
    standard = yield from _solve(game, solver, units, divisors, _ROUGH)
    x, y = standard.best_x, standard.best_y
    if y is None:
        return
    if x is None or -standard.upper <= ZERO_FLOOR * standard.scale:
        game.withdraw_y()
        yield _claim(game, None, y)
        return
    yield _claim(game, x / divisors, None)
    margin, thinness = -standard.upper / norm(x / divisors), min(1.0, -standard.upper)
    for _ in range(_MOST_ROUNDS):
        divisors = np.maximum(units.spread / (_HEADROOM * margin / thinness), 1.0)
        rtol = min(game.target(-margin) / margin / 4, _ROUGH)
        inner = yield from _solve(game, solver, units, divisors, rtol)
        x, y = inner.best_x, inner.best_y
        if x is None or y is None:
            return
        yield _claim(game, x / divisors, _cancelling(inner, y, divisors > 1))
        margin, before = -inner.upper / norm(x / divisors), margin
        if margin < 2 * before or divisors.max() == 1:
            return


def _claim(game: Game, x: Vector | None, y: Vector | None) -> Candidate:
    """From the oracle's own products, which centring would only add rounding to."""
    x = None if x is None else game.problem.placed(x)
    y = None if y is None else game.row_set.feasible(y)
    scores = None if x is None else game.oracle.matvec(x)
    return game.candidate(x, scores, y, None if y is None else game.oracle.rmatvec(y))


def _copy(game: Game, units: ColumnUnits, divisors: Vector) -> Matrix:
    view, signs = game.oracle.rows(), game.row_set.signs
    game.oracle.report_reads(rows=game.shape[0])
    game.ledger.elementwise(view.matrix.size, 2)
    sides = np.zeros(game.shape[0]) if signs is None else signs
    if not view.is_sparse:
        copy = view.row_signs[:, None] * view.matrix
        if signs is not None:
            for side in (-1, 1):
                np.subtract(copy, side * units.offset, out=copy, where=(sides == side)[:, None])
        copy /= divisors
        return copy
    # A column with a zero in it is as long as its offset, so only full ones need to move.
    offset = sp.csr_array(np.where(np.abs(units.offset) > units.spread, units.offset, 0)[None])
    moved = sp.diags_array(view.row_signs) @ view.matrix - sp.csr_array(sides[:, None]) @ offset
    return sp.csr_array(moved @ sp.diags_array(1 / divisors))


def _solve(
    game: Game, solver: Solver, units: ColumnUnits, divisors: Vector, rtol: float
) -> Generator[Candidate, None, Game]:
    matrix = _copy(game, units, divisors)
    inner = game.subgame(matrix, game.y_cost, game.x_cost, Tolerance(None, rtol))
    floor = ZERO_FLOOR * min(inner.scale, float(inner.sizes.rows.min()) or 1) * (rtol == _ROUGH)
    yield from solve_inside(inner, solver, lambda: max(inner.target(), floor))
    return inner


def _cancelling(inner: Game, y: Vector, is_shrunk: Array) -> Vector:
    """Move y a little on its support, so that A.T @ y vanishes in the columns that were shrunk."""
    support, rows = np.flatnonzero(y), inner.row_set
    is_free = y[support] < rows.cap
    if not is_shrunk.any() or support.size * np.count_nonzero(is_shrunk) > MOST_COPIED // 2:
        return y
    block = dense(inner.oracle.rows().take(support)[:, np.flatnonzero(is_shrunk)])
    groups = rows.group[support, None] == np.arange(rows.groups)
    system = np.hstack([block / np.maximum(np.abs(block).max(axis=0), 1e-300), groups]).T
    wanted = np.concatenate([np.zeros(block.shape[1]), np.full(rows.groups, rows.mass)])
    y, roots = y.copy(), np.sqrt(y[support]) * is_free
    for _ in range(2):  # the second step mends the first one's rounding
        y[support] += roots * np.linalg.lstsq(system * roots, wanted - system @ y[support])[0]
    inner.ledger.product(2 * system.size * len(system), support.size)
    return y
