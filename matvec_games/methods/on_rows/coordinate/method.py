"""The method for stored matrices: coordinate sweeps, and a second-order finish when they slow."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._types import Vector
from ....game import Candidate, Game
from ....game.pace import Pace
from ....oracles.views import RowView
from ...past_products.subspace import Subspace
from ...protocol import BaseMethod, Needs, any_margin
from ..losses import least_losses
from .active_set import MOST_SUPPORT, ActiveSet
from .least_squares import near_zero
from .sweeps import HardSweeps


@dataclass(frozen=True)
class Coordinate(BaseMethod):
    """Dual coordinate descent on the rows near the margin (Hsieh and others, 2008).

    It converges linearly, at a rate that falls with the margin. Beyond the source, it minimises
    exactly over its last few sweeps, and meets the intercept and nu through multipliers. It reads
    rows, and spends one or two products on each check. It needs rows in order, so it copies a CSC
    matrix, or a dense one that is not C-ordered float32 or float64.

    Attributes:
        finish: When the sweeps stop halving the gap, hand over to an active-set solve on the
            rows near the margin or, where those are too many, to `subspace`.
    """

    name: ClassVar[str] = "coordinate"
    needs: ClassVar[Needs] = Needs(costs=any_margin, rows=True)
    finish: bool = True

    def iterate(self, game: Game) -> Iterator[Candidate]:
        if not game.y_cost.is_mixture:
            yield from least_losses(game, must_sweep=True)
            return
        view = game.oracle.rows()
        game.announce(self.name)
        sweeps = HardSweeps(game, view, game.start_y if game.is_warm else None)
        pace = Pace(spent=game.ledger.total.work)
        for candidate in sweeps.iterate():
            yield candidate
            pace.record(game.upper - game.lower, game.ledger.total.work)
            if self.finish and pace.idle and pace.idle > _patience(game, view, sweeps.alpha):
                break
        y = sweeps.feasible_y()
        del sweeps
        if _suits_active_set(game, y):
            yield from active_set(game, view, y)
        else:
            yield from _subspace(game)


def _suits_active_set(game: Game, y: Vector) -> bool:
    # Data that cannot be separated often has a proof of that on a few rows.
    support = min(int(np.count_nonzero(y)), game.shape[1])
    return not game.row_set.is_capped and (support <= MOST_SUPPORT or game.upper == 0)


def _patience(game: Game, view: RowView, alpha: Vector) -> float:
    """The work that sweeps may spend without halving the gap: a share of the finish's cost."""
    (n, d), entries = game.shape, view.matrix.size
    support = min(int(np.count_nonzero(alpha)), d)
    if game.row_set.is_capped or support > MOST_SUPPORT:
        return 80.0 * (entries + 10 * (n + d))
    return entries + support**2 * (entries / n / (2 if view.is_sparse else 40) + support / 8)


def active_set(game: Game, view: RowView, start: Vector | None) -> Iterator[Candidate]:
    """Solve on working sets; what their size or their Gram matrix's digits leave, in a subspace."""
    game.announce("active-set")
    yield from ActiveSet(game, view).iterate(start)
    yield from near_zero(game, view)
    yield from _subspace(game)


def _subspace(game: Game) -> Iterator[Candidate]:
    game.announce(Subspace.name)
    game.start_from_best()
    yield from Subspace().iterate(game)
