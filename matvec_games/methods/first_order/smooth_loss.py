"""FISTA on a smooth loss and any penalty, with backtracking and restarts."""

import math
from collections.abc import Iterator
from itertools import count

from ..._compiled import dot, norm
from ...game import Candidate, Game
from .halpern import CLAIM_SPACING


def on_smooth_loss(game: Game) -> Iterator[Candidate]:
    loss, penalty = game.y_cost.dual, game.x_cost
    x = old = game.start_x
    scores = old_scores = game.matvec(x)
    t, lipschitz, claimed_at = 1.0, 0.0, -1
    for steps in count():
        t_new = (1 + math.sqrt(1 + 4 * t * t)) / 2
        momentum = (t - 1) / t_new
        ahead, foreseen = x + momentum * (x - old), scores + momentum * (scores - old_scores)
        gradient = game.rmatvec(y := loss.gradient(foreseen))
        lipschitz = (
            (0.9 if lipschitz > 1e-200 else 1) * lipschitz
            or (norm(gradient) / (norm(y) or 1.0)) ** 2 / 2
            or 1.0
        )
        while True:
            new = penalty.prox(ahead - gradient * (1 / lipschitz), 1 / lipschitz)
            new_scores, move = game.matvec(new), new - ahead
            game.ledger.reduction(sum(game.shape), 6)
            bend, square = (
                dot(loss.gradient(new_scores) - y, new_scores - foreseen),
                dot(move, move),
            )
            if bend <= lipschitz * square * (1 + 1e-9) or square <= 1e-30 * dot(new, new):
                break
            lipschitz = max(2 * lipschitz, bend / square / 4)
        if steps - claimed_at > CLAIM_SPACING * steps:
            yield game.candidate(new, new_scores, y, gradient)
            claimed_at, penalty = steps, game.tilted(False, new)
        t = 1.0 if dot(move, new) < dot(move, x) else t_new
        old, old_scores, x, scores = x, scores, new, new_scores
