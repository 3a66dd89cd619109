"""The primal-dual hybrid gradient method, with reflected Halpern steps and restarts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from ..._compiled import kernel, norm
from ..._types import Vector
from ...game import Candidate, Game
from ...rounding import UNIT
from ..preconditioning import preconditioned
from ..protocol import BaseMethod, Needs, any_costs
from ..scaling import step_ratio
from .spacing import Spacing

# It restarts when the residual has shrunk to the first share; or to the second, and is growing; or
# when the third share of all steps has passed since the last restart.
_SUFFICIENT, _NECESSARY, _OVERDUE = 0.2, 0.8, 0.36
# At a restart, the norm's estimate falls to this many times what the last steps showed, as it must
# when few entries move; but at most to this share.
_HEADROOM, _FORGETTING = 3.0, 0.25
_SMOOTHING = 0.5  # the weight of the last moves in the ratio of the two steps
_SAFETY = 1.05  # over the norm that a move shows, which only nears the true one from below
_ROUNDING = 1e-8  # of a point: a smaller move shows nothing about A


@kernel
def _moved(point: Vector, step: float, new: Vector, old: Vector, weight: float) -> Vector:
    """The point after a step along new + weight (new - old)."""
    out = np.empty(point.size)
    for i in range(point.size):
        out[i] = point[i] + step * (new[i] + weight * (new[i] - old[i]))
    return out


@kernel
def _reflect(old: Vector, new: Vector, anchor: Vector, k: int) -> None:
    """Halpern's step from the reflection, in place."""
    share = 1 / (k + 1)
    for i in range(new.size):
        old[i] = (1 - share) * (2 * new[i] - old[i]) + share * anchor[i]


@kernel
def _move(old: Vector, new: Vector, scores: Vector, new_scores: Vector) -> tuple[float, float]:
    """Its square, and its inner product with the scores' move. Rounding counts as no move."""
    length = square = coupling = 0.0
    for i in range(new.size):
        length += new[i] ** 2
        square += (new[i] - old[i]) ** 2
        coupling += (new[i] - old[i]) * (new_scores[i] - scores[i])
    return square, coupling if square > _ROUNDING**2 * length else 0.0


@dataclass(frozen=True)
class RestartedPdhg(BaseMethod):
    """PDHG (Chambolle and Pock, 2011), as restarted and reflected by Lu and Yang (2024).

    A step costs two products. The fixed-point residual is of the order of |A|_2 / t after t steps,
    and on linear programs the restarts make it converge linearly. Unlike the source, it is not told
    |A|_2: the steps follow the largest norm that the players' own moves have shown.
    """

    name: ClassVar[str] = "restarted-pdhg"
    needs: ClassVar[Needs] = Needs(costs=any_costs)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        return preconditioned(game, _steps)


def _steps(game: Game) -> Iterator[Candidate]:
    x_cost, y_cost, x, y = game.x_cost, game.y_cost, game.start_x, game.start_y
    scores, gradient = game.products(x, y)
    anchor, spacing, steps = (x, scores, y, gradient), Spacing(game), 0
    yield game.candidate(*anchor)
    size, is_unnormalised = _first_norm(game, *anchor), game.problem.is_unnormalised
    ratio, least = (
        step_ratio(y_cost, x_cost, game.shape, size) if is_unnormalised else 1.0,
        UNIT * size,
    )
    while True:
        x, scores, y, gradient = state = [part.copy() for part in anchor]
        first, last, seen = 0.0, math.inf, least
        for k in count(1):
            sx, sy, steps = ratio / size, 1 / (ratio * size), steps + 1
            new_x = x_cost.prox(_moved(x, -sx, gradient, gradient, 0.0), sx)
            new_scores = game.matvec(new_x)
            new_y = y_cost.prox(_moved(y, sy, new_scores, scores, 1.0), sy)
            new = new_x, new_scores, new_y, game.rmatvec(new_y)
            game.ledger.reduction(x.size + y.size, 6)
            if spacing.is_due():
                yield game.candidate(*new)
            dx, across = _move(x, new_x, gradient, new[3])
            dy, coupling = _move(y, new_y, scores, new_scores)
            if across and coupling:
                seen = max(seen, _SAFETY * abs(coupling) / math.sqrt(dx) / math.sqrt(dy))
                size = max(size, seen)
            residual = math.sqrt(max(dx / sx + dy / sy - 2 * coupling, 0.0))
            first = first or residual
            has_shrunk = residual <= (_NECESSARY if residual > last else _SUFFICIENT) * first
            if k > 1 and (has_shrunk or k >= _OVERDUE * steps):
                break
            last = residual
            for parts in zip(state, new, anchor, strict=True):
                _reflect(*parts, k)
        trust = min(k / (_OVERDUE * steps), 1.0)  # a short period shows little of the problem
        if is_unnormalised and min(moves := (norm(new_x - anchor[0]), norm(new_y - anchor[2]))) > 0:
            ratio *= (moves[0] / moves[1] / ratio) ** (_SMOOTHING * trust)
        anchor, size = new, size * min(max(_HEADROOM * seen / size, _FORGETTING), 1.0) ** trust
        x_cost, y_cost = game.tilted(False, new_x), game.tilted(True, new_y)


def _first_norm(game: Game, x: Vector, scores: Vector, y: Vector, gradient: Vector) -> float:
    """One product understates it. A mixture's step ignores any constant in its scores."""
    scores = scores - scores.mean() * game.y_cost.is_mixture
    gradient = gradient - gradient.mean() * game.x_cost.is_mixture
    stretches = norm(scores) / (norm(x) or math.inf), norm(gradient) / (norm(y) or math.inf)
    return 1.5 * max(stretches) or game.scale or 1.0
