"""The best pair that a matrix allows when it has been read out only in part."""

import math
from itertools import islice

import numpy as np

from ..._types import Array
from ...costs.base import Cost
from ...costs.stack import Stack
from ...game import Game
from ..inner import Solver, solve_inside
from .span import Span

_MOST_ENTRIES, _MOST_STEPS = 1 << 22, 300  # so that it follows a limit or Ctrl-C within a moment


def salvage(game: Game, solver: Solver, span: Span, lines: Array, read: Array) -> None:
    """The player on the short side keeps to what is known: the span, and the lines read."""
    problem, adjoint, round_ = game.problem, span.adjoint, game.x_cost.round
    if not read.size or (read.size + span.size) * span.width > _MOST_ENTRIES:
        return
    basis, images = (read[:, None] == np.arange(span.dimension)) * 1.0, lines[read]
    x_cost: Cost | None = game.x_cost
    y_cost: Cost | None = game.y_cost
    flips = problem.flips
    if adjoint:
        parts = [cost.part(read) for cost in problem.plane_costs]
        y_cost = (
            parts[0] if len(parts) == 1 or None in parts else Stack((read.size, c) for c in parts)
        )
        y_cost, flips = (
            None if None in parts else y_cost,
            flips if flips is None else flips[:, read],
        )
    elif round_ is not None and round_.is_centred:
        known = Span(game, span.dimension, source=game.oracle)
        known.absorb(
            [*zip(basis, images, strict=True), *zip(span.directions, span.products, strict=True)]
        )
        basis, images = known.directions, known.products
    else:
        x_cost = game.x_cost.part(read)
    if x_cost is None or y_cost is None:
        return
    matrix = np.ascontiguousarray(images if adjoint else images.T)
    inner = game.subgame(matrix, y_cost, x_cost, game.tolerance, flips)
    inner.oracle.deadline = math.inf
    for _ in islice(solve_inside(inner, solver), _MOST_STEPS):
        pass
    if (point := inner.state.claims.y if adjoint else inner.state.claims.x) is None:
        return
    whole = (point.reshape(problem.planes, -1) @ basis).ravel()
    if adjoint:
        game.observe(game.candidate(None, None, whole, inner.problem.adjoint(point)))
    else:
        game.observe(game.candidate(whole, inner.problem.forward(point)))
