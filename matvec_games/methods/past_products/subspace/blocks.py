"""What else to ask in a call that takes several vectors for the price of one."""

import numpy as np

from ...._types import Array, Vector
from ....game import Game
from ..span import Span
from ..splitting import parts_of
from .model import Model

_SMOOTHER = (4, 16, 64)  # times the smoothing


def companions(game: Game, span: Span, model: Model, last_y: Vector, count: int) -> Array:
    """Changes in y, as rows, whose gradients the next steps are likely to need.

    A few lead to the model's y under more smoothing. Half are y's responses to the newest
    directions, as in a block Krylov method. The others are parts of y's last change.
    """
    rows, y = game.row_set, model.y
    smoother = [_smoother(model, factor) - y for factor in _SMOOTHER[: count // 3]]
    count -= len(smoother)
    scaling = model.scaling * ((y > 0) & (y < rows.cap))
    responses = span.products[-min(span.size, count // 2 + 1) :] * scaling
    for members in rows.members:
        if total := scaling[members].sum():
            responses[:, members] -= np.outer(
                responses[:, members].sum(axis=1) / total, scaling[members]
            )
    responses = responses[:count]
    parts = count - len(responses)
    change = y - last_y if (y != last_y).any() else y
    splits = parts_of(change, parts + 1)[:parts]
    game.ledger.reduction(y.size, 3 * count)
    queries = np.vstack([*smoother, responses, splits])
    return np.asarray(queries[queries.any(axis=1)])


def _smoother(model: Model, factor: float) -> Vector:
    other = model.branch()
    other.recentre(model.centre, factor * model.smoothing)
    other.newton_step()
    return other.y
