"""FISTA on a loss with a gradient and any penalty, with backtracking and gradient restarts."""

import math
from collections.abc import Iterator

import numpy as np

from ..._compiled import kernel, norm
from ..._types import Vector
from ...game import Candidate, Game
from ...rounding import UNIT
from ..scaling import step_ratio
from .spacing import Spacing

_GROWTH = 0.9  # on the Lipschitz constant, at each step


@kernel
def _extrapolated(new: Vector, old: Vector, momentum: float) -> Vector:
    out = np.empty(new.size)
    for i in range(new.size):
        out[i] = new[i] + momentum * (new[i] - old[i])
    return out


@kernel
def _descended(x: Vector, old: Vector, momentum: float, step: float, gradient: Vector) -> Vector:
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = x[i] + momentum * (x[i] - old[i]) - step * gradient[i]
    return out


@kernel
def _move(new: Vector, x: Vector, old: Vector, momentum: float) -> tuple[float, bool]:
    """The squared move from the extrapolated point, and whether it opposes the momentum."""
    length = square = along = 0.0
    for i in range(new.size):
        move = new[i] - x[i] - momentum * (x[i] - old[i])
        length, square, along = (
            length + new[i] ** 2,
            square + move**2,
            along + move * (new[i] - x[i]),
        )
    return square if square > (8 * UNIT) ** 2 * length else np.inf, along < 0


@kernel
def _curvature(new_y: Vector, y: Vector, new_scores: Vector, scores: Vector) -> float:
    total = 0.0
    for i in range(y.size):
        total += (new_y[i] - y[i]) * (new_scores[i] - scores[i])
    return total


def on_smooth_loss(game: Game) -> Iterator[Candidate]:
    loss, penalty, spacing = game.y_cost.dual, game.x_cost, Spacing(game)

    def is_inside(z: Vector) -> bool:
        return loss.is_smooth or loss.value(z) < math.inf

    x = old = game.start_x
    scores = old_scores = game.matvec(x)
    if not is_inside(scores):
        raise ValueError(
            "restarted-fista must start where the loss is finite; give it such a warm_start, "
            "or use method='auto'"
        )
    t, lipschitz = 1.0, 0.0
    while True:
        t_new = (1 + math.sqrt(1 + 4 * t * t)) / 2
        momentum = (t - 1) / t_new
        if not is_inside(ahead := _extrapolated(scores, old_scores, momentum)):
            ahead, momentum, t_new = scores, 0.0, 1.0
        gradient = game.rmatvec(y := loss.gradient(ahead))
        lipschitz = (
            max(_GROWTH * lipschitz, 1e-200) if lipschitz else _first_guess(game, y, gradient)
        )
        while True:
            new = penalty.prox(_descended(x, old, momentum, 1 / lipschitz, gradient), 1 / lipschitz)
            new_scores, (square, has_overshot) = game.matvec(new), _move(new, x, old, momentum)
            game.ledger.reduction(sum(game.shape), 6)
            local = 8 * lipschitz
            if is_inside(new_scores):
                local = _curvature(loss.gradient(new_scores), y, new_scores, ahead) / square
            if local <= lipschitz * (1 + 1e-9):
                break
            lipschitz = max(2 * lipschitz, local / 4)
        if spacing.is_due():
            yield game.candidate(new, new_scores, y, gradient)
            penalty = game.tilted(False, new)
        t = 1.0 if has_overshot else t_new
        old, old_scores, x, scores = x, scores, new, new_scores


def _first_guess(game: Game, y: Vector, gradient: Vector) -> float:
    """At the Lipschitz constant. The loss's curvature is taken from the problem's own sizes."""
    stretch = norm(gradient) / (norm(y) or 1.0) or game.scale or 1.0
    return stretch / step_ratio(game.y_cost, game.x_cost, game.shape, stretch)
