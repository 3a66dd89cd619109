"""The fewest seconds on the unit ball, for a stored matrix."""

from collections.abc import Iterator

import numpy as np

from ..._types import Vector
from ...game import Candidate, Game
from .coordinate import Coordinate, active_set
from .rescaling import needs_rescaling, rescaled

_FEW_ROWS, _FEW_COLUMNS = 400, 1000  # either bounds the support, and so the active set's cost
_LOOK_AGAIN_AT = 0.5  # of the bound at which the columns were last found to be well scaled


def widest_margin(game: Game) -> Iterator[Candidate]:
    looked_at, is_lost = np.inf, False
    for candidate in _plain(game):
        yield candidate
        if candidate.y is not None and -game.lower <= _LOOK_AGAIN_AT * looked_at:
            looked_at = -game.lower
            if is_lost := needs_rescaling(game, candidate.y):
                break
    if is_lost or needs_rescaling(game, game.start_y):
        yield from rescaled(game, _plain)


def _plain(game: Game) -> Iterator[Candidate]:
    n, d = game.shape
    if not game.row_set.is_capped and (n <= _FEW_ROWS or d <= _FEW_COLUMNS):
        yield from active_set(game, game.oracle.rows(), game.start_y if game.is_warm else None)
        return
    if not game.row_set.is_capped and (y := _contradiction(game)) is not None:
        yield game.candidate(None, None, y, game.oracle.rmatvec(y))
    yield from Coordinate().iterate(game)


def _contradiction(game: Game) -> Vector | None:
    """A y on two rows that cancel, if there are any: one sample with both labels.

    That is why most text overlaps, and sweeps would take long to find it.
    """
    rng = game.rng.spawn(1)[0]  # so that the sweeps are those of `coordinate` with the same seed
    scores = game.oracle.matvec(rng.random(game.shape[1]))
    order = np.argsort(np.abs(scores))
    game.ledger.reduction(scores.size, scores.size.bit_length())
    ordered, groups = scores[order], game.row_set.group[order]
    cancels = np.abs(ordered[1:] + ordered[:-1]) <= 1e-13 * np.abs(ordered[1:])
    if game.row_set.groups > 1:
        cancels &= groups[1:] != groups[:-1]
    if not cancels.any():
        return None
    y, first = np.zeros(scores.size), int(cancels.argmax())
    y[order[first : first + 2]] = 0.5
    return y
