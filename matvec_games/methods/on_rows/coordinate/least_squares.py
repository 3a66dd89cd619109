"""The last digits of a value near 0, by non-negative least squares, which forms no Gram matrix."""

from collections.abc import Iterator

import numpy as np

from ...._arrays import MOST_COPIED, dense
from ...._compiled import norm
from ....game import Candidate, Game
from ....oracles.views import RowView
from .active_set import LEAST_NEW_ROWS

NEAR_ZERO = 1e-5  # of the rows' length; a Gram matrix squares this into its own rounding
_MOST_ROUNDS = 8


def near_zero(game: Game, view: RowView) -> Iterator[Candidate]:
    """On the best y's support and the rows that its reply violates most."""
    from scipy.optimize import nnls

    y, domain = game.best_y, game.row_set
    if y is None or -game.lower > NEAR_ZERO * (size := float(y @ view.norms)):
        return
    gradient = game.rmatvec(y)
    for _ in range(_MOST_ROUNDS):
        support, scores = np.flatnonzero(y), domain.excess(y, game.matvec(-gradient))
        rows = np.union1d(support, np.argsort(-scores)[: LEAST_NEW_ROWS + support.size // 2])
        if rows.size * game.shape[1] > MOST_COPIED // 2:
            return
        block = dense(view.take(rows)) * view.row_signs[rows, None]
        sums = domain.group[rows] == np.arange(domain.groups)[:, None]
        system = np.vstack([block.T[block.any(axis=0)] / (size or 1.0), sums])
        wanted = np.pad(np.full(domain.groups, domain.mass), (len(system) - domain.groups, 0))
        game.oracle.report_reads(rows=rows.size)
        game.ledger.product(system.size * min(system.shape), rows.size)
        try:
            weights = nnls(system, wanted)[0]
        except RuntimeError:  # out of iterations
            return
        y = np.zeros(y.size)
        y[rows] = weights
        before, gradient = norm(gradient), game.rmatvec(y := domain.feasible(y))
        yield game.candidate(None, None, y, gradient)
        if not 0 < norm(gradient) < 0.99 * before:
            return
