"""A kernel's dual, as the box-constrained quadratic programme that SMO takes."""

from typing import NamedTuple

import numpy as np

from ..._types import Array, Vector
from ...game import Candidate, Game

_MARGIN_SHIFT = 0.25  # of the relative tolerance


class Dual(NamedTuple):
    """Minimise q . K q / 2 + sum(ridges v^2) / 2 - gain . v, where q = to_x * v is x.

    v = to_y * y stays within [low, high]. If `is_summed`, each group of v keeps its sum.
    """

    to_y: Vector
    to_x: Vector
    low: Vector
    high: Vector
    ridges: Vector
    gain: Vector
    group: Array
    is_summed: bool


def signs_of(game: Game) -> Vector:
    """Those in A = diag(signs) X."""
    return game.problem.space.adjoint_as_x(ones := np.ones(game.shape[0]), ones)


def margin_shift(game: Game) -> float:
    """The hinge charges in full for a sample just inside the margin, so aim just outside it."""
    return _MARGIN_SHIFT * min(game.tolerance.rtol or 0, 0.01)


def dual_of(game: Game) -> Dual:
    signs, n = signs_of(game), game.shape[0]
    ones, zeros = np.ones(n), np.zeros(n)
    if game.y_cost.is_mixture:
        return Dual(
            ones, -signs, zeros, ones * game.row_set.cap, zeros, zeros, game.row_set.group, True
        )
    losses = game.problem.losses
    margin = 1.0 if losses.is_squared else 1 + margin_shift(game)
    low, high = np.where(signs > 0, -losses.caps, 0.0), np.where(signs > 0, 0.0, losses.caps)
    gain, group = -signs * margin, np.zeros(n, np.uint8)
    return Dual(-signs, ones, low, high, losses.ridges, gain, group, losses.has_intercept)


def checked(game: Game, y: Vector) -> tuple[Candidate, Vector]:
    """Both bounds from one product, at the x that is the best reply to y; and K @ x."""
    y, signs = game.y_cost.feasible(y), signs_of(game)
    scores = game.matvec(x := -signs * y)
    return game.candidate(x, scores, y, -signs * scores), signs * scores
