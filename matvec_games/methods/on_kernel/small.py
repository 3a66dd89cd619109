"""A few samples, by pairwise steps on their whole kernel matrix."""

from collections.abc import Iterator

import numpy as np

from ...game import Candidate, Game
from .cache import whole_matrix
from .dual import dual_of, signs_of
from .rounds import Rounds

_LAST_DIGITS = 1e-11  # of the first violation
_STEPS_PER_ROW = 300


def at_once(game: Game) -> Iterator[Candidate]:
    """For a soft margin. It claims nothing if the steps crawl."""
    signs, entries, n = signs_of(game), game.oracle.entries(), game.shape[0]
    if game.y_cost.is_mixture:
        return
    dual = dual_of(game, shifted=False)
    unit = float((entries.diagonal + dual.ridges).max()) or 1.0
    with whole_matrix(game.oracle) as whole:
        rounds = Rounds(dual, whole, np.zeros(n), np.zeros(n), unit, game.ledger)
        rounds.take(_LAST_DIGITS, _STEPS_PER_ROW)
        if not rounds.survey()[0] <= 10 * _LAST_DIGITS:
            return
        game.announce("working-sets")
        y = game.y_cost.feasible(dual.to_y * rounds.v)
        scores = game.matvec(x := -signs * y)
        yield game.candidate(x, scores, y, -signs * scores)
