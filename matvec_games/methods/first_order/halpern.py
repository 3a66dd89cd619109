"""PDHG with reflected Halpern steps and restarts (Lu and Yang, 2024), for costs in any units."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ..._compiled import dot, kernel, norm
from ..._types import Vector
from ...game import Candidate, Game
from ..scaling import step_ratio

# It restarts when the steps have shrunk to the first share; or to the second, and are growing; or
# when the third share of all steps has passed since the last restart.
SUFFICIENT, NECESSARY, OVERDUE = 0.2, 0.8, 0.36
CLAIM_SPACING = 0.02
"""Of the steps so far, between two claims: a claim takes as long as a step."""


@kernel
def _reflected(new: Vector, old: Vector, anchor: Vector, k: int) -> Vector:
    out, share = np.empty(new.size), 1 / (k + 1)
    for i in range(new.size):
        out[i] = (1 - share) * (2 * new[i] - old[i]) + share * anchor[i]
    return out


def halpern(game: Game) -> Iterator[Candidate]:
    """|A| is not known, so the steps follow the largest stretch that the products have shown."""
    x_cost, y_cost, x, y = game.x_cost, game.y_cost, game.start_x, game.start_y
    anchor = state = x, game.matvec(x), y, game.rmatvec(y)
    yield game.candidate(*state)
    size = max(_stretch(state[1], x), _stretch(state[3], y)) or game.scale or 1.0
    balance = step_ratio(y_cost, x_cost, game.shape, size)
    since, first, last, claimed_at = 0, 0.0, math.inf, 0
    for steps in count(1):
        (x, scores, y, gradient), sx, sy = state, 0.99 * balance / size, 0.99 / balance / size
        new_scores = game.matvec(new_x := x_cost.prox(x - sx * gradient, sx))
        change = new_scores - scores
        new_y = y_cost.prox(y + sy * (new_scores + change), sy)
        new = new_x, new_scores, new_y, game.rmatvec(new_y)
        game.ledger.reduction(x.size + y.size, 8)
        if steps - claimed_at > CLAIM_SPACING * steps:
            yield game.candidate(*new)
            claimed_at = steps
        dx, dy = new_x - x, new_y - y
        moved = math.sqrt(max(dot(dx, dx) / sx + dot(dy, dy) / sy - 2 * dot(dy, change), 0.0))
        since, first = since + 1, first or moved
        if norm(dx) > 1e-8 * norm(x) and norm(dy) > 1e-8 * norm(y):
            size = max(size, _stretch(change, dx), _stretch(new[3] - gradient, dy))
        is_due = moved <= (NECESSARY if moved > last else SUFFICIENT) * first
        if since > 1 and (is_due or since >= OVERDUE * steps):
            if min(moves := (norm(new_x - anchor[0]), norm(new_y - anchor[2]))) > 0:
                balance = math.sqrt(balance * moves[0] / moves[1])
            anchor, state, since, first, last = new, new, 0, 0.0, math.inf
            x_cost, y_cost = game.tilted(False, new_x), game.tilted(True, new_y)
        else:
            x, scores, y, gradient = map(_reflected, new, state, anchor, [since] * 4)
            state, last = (x, scores, y, gradient), moved


def _stretch(image: Vector, point: Vector) -> float:
    return norm(image) / (norm(point) or math.inf)
