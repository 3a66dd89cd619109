"""The best pair that a matrix allows when it has been read out only in part."""

from itertools import islice

import numpy as np

from ..._arrays import MOST_COPIED
from ..._compiled import norm
from ..._types import Array
from ...costs.base import Cost
from ...costs.simplex import Simplex
from ...game import Game
from ...rounding import NEGLIGIBLE
from ..inner import Solver, solve_inside
from .span import Span

_MOST_STEPS = 300  # so that it follows a limit or Ctrl-C within a moment


def is_quick(lines: int, span: Span) -> bool:
    return lines * span.width <= MOST_COPIED // 2


def salvage(game: Game, solver: Solver, span: Span, lines: Array, read: Array) -> None:
    """The player on the short side keeps to what is known: the span, and the lines read."""
    problem, adjoint, isotropic = game.problem, span.adjoint, game.x_cost.isotropic
    is_in_span = not adjoint and isotropic is not None and isotropic.is_centred and span.size
    if not (read.size or is_in_span) or not is_quick(read.size + span.size, span):
        return
    basis, images = (read[:, None] == np.arange(span.dimension)) * 1.0, lines[read]
    x_cost: Cost | None = game.x_cost
    y_cost: Cost | None = game.y_cost
    if _is_simplex(game.y_cost if adjoint else game.x_cost):
        basis, images = _with_best_mixture(game, span, basis, images)
        x_cost, y_cost = (x_cost, Simplex()) if adjoint else (Simplex(), y_cost)
    elif adjoint:
        y_cost = (
            problem.losses.on_samples(read) if problem.is_soft_margin else game.y_cost.part(read)
        )
    elif is_in_span:
        known = _joined(game, span, basis, images)
        basis, images = known.directions, known.products
    else:
        x_cost = game.x_cost.part(read)
    if x_cost is None or y_cost is None:
        return
    matrix = np.ascontiguousarray(images if adjoint else images.T)
    inner = game.subgame(matrix, y_cost, x_cost, game.tolerance)
    with inner.oracle.released():
        for _ in islice(solve_inside(inner, solver), _MOST_STEPS):
            pass
    if (point := inner.best_y if adjoint else inner.best_x) is None:
        return
    whole = (point.reshape(problem.batch, -1) @ basis).ravel()
    if adjoint:
        game.observe(game.candidate(None, None, whole, inner.problem.adjoint(point)))
    else:
        game.observe(game.candidate(whole, inner.problem.forward(point)))


def _is_simplex(cost: Cost) -> bool:
    return cost.is_mixture and not cost.is_capped and cost.balance is None


def _joined(game: Game, span: Span, basis: Array, images: Array) -> Span:
    known = Span(game, span.dimension, adjoint=span.adjoint, source=game.oracle)
    known.absorb(
        [*zip(basis, images, strict=True), *zip(span.directions, span.products, strict=True)]
    )
    return known


def _with_best_mixture(game: Game, span: Span, basis: Array, images: Array) -> tuple[Array, Array]:
    """The best mixture's part on the unread lines is one more line, if its product is known."""
    best = game.best_y if span.adjoint else game.best_x
    if best is None or not (rest := best * ~basis.any(axis=0)).any():
        return basis, images
    known = _joined(game, span, basis, images)
    along = known.directions @ (rest := rest / rest.sum())
    if norm(rest - along @ known.directions) > NEGLIGIBLE * norm(rest):
        return basis, images
    return np.vstack([basis, rest]), np.vstack([images, along @ known.products])
