"""Keeps a method's points clear of an edge beyond which they prove nothing.

Under `Box(0, inf)` a y proves a bound only if A.T @ y >= 0, and the best y has entries of exactly 0
there. Tilting x's cost slightly moves them inside, at a price that is a share of the tolerance.
"""

import math

import numpy as np

from .._types import Vector
from ..costs.base import Cost
from ..game import Candidate, Game
from ..game.bounds import Conceded, conceded, noise_in

_SHARE = 0.3  # of the target
_USELESS = 1e-3  # a point that must shrink to this share proves next to nothing


class Margins:
    """Side False is x's, and side True is y's."""

    def __init__(self, game: Game) -> None:
        self._game, self._sizes, self._was_outside = game, [0.0, 0.0], [False, False]

    def see(self, side: bool, point: Vector, found: Conceded) -> None:
        self._was_outside[side] |= found.amount == math.inf or found.factor < _USELESS
        self._sizes[side] = float(np.abs(point).sum()) if self._was_outside[not side] else 0.0

    def candidate(
        self, x: Vector | None, Ax: Vector | None, y: Vector | None, ATy: Vector | None
    ) -> Candidate:
        """As `Game.candidate`, while watching for points outside the edge."""
        problem, amounts = self._game.problem, [math.inf, math.inf]
        if problem.planes > 1:
            return self._game.candidate(x, Ax, y, ATy)
        for side, point, product in ((False, x, Ax), (True, y, ATy)):
            if point is not None and product is not None:
                found = conceded(problem, side, 0, point, product, noise_in(problem, side, point))
                self._game.ledger.reductions(point.size, product.size)
                self.see(side, point, found)
                amounts[side] = found.amount
        return Candidate(x, amounts[0], y, -amounts[1])

    def eased_costs(self) -> list[Cost]:
        return [self.eased(False, self._game.x_cost), self.eased(True, self._game.y_cost)]

    def eased(self, side: bool, cost: Cost) -> Cost:
        """This side's cost, changed so that the other side's best point lies inside its edge."""
        game = self._game
        if not (self._was_outside[not side] and self._sizes[side]):
            return cost
        known = [abs(bound) for bound in (game.upper, game.lower) if math.isfinite(bound)]
        margin = _SHARE * game.target(max(known, default=0.0)) / self._sizes[side]
        return cost.dual.narrowed(margin).dual
