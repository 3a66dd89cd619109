"""For costs whose conjugates have an edge, beyond which a point proves nothing.

Under `Box(0, inf)` a y proves a bound only if A.T @ y >= 0, and the best y has entries of exactly 0
there. Tilting x's cost slightly moves them inside, at a price that is a share of the tolerance.
Where no point gets inside, the run ends with the best one, and says what would give a proof.
"""

import math

import numpy as np

from .._compiled import norm
from .._types import Vector
from ..costs.base import Cost
from ..game import Candidate, Game
from ..game.bounds import conceded, noise_in
from ..game.pace import Pace

_SHARE = 0.3  # of the target
_EARLY_SHARE = 0.03  # of the gap, while that is far more
_USELESS = 1e-3  # a point that must shrink to this share proves next to nothing
_LEAST_LOOKS, _MOST_LOOKS = 20, 600  # at points outside, before the search is given up
_SETTLED = 0.1  # of the target, for the gap that is left if the edge is ignored
_BEYOND_REASON = 1e3  # times the cost of any x that has been tried


class _Side:
    def __init__(self) -> None:
        self.was_outside, self.was_inside, self.size, self.length = False, False, 0.0, 0.0
        self.relaxed, self.excess, self.pace = math.inf, 0.0, Pace(0.99)
        """What the last point would concede if its product were moved inside, and by how far."""
        self.dearest, self.settled = 0.0, 0


class Margins:
    """Side False is x's, and side True is y's."""

    def __init__(self, game: Game) -> None:
        self._game, self._sides = game, [_Side(), _Side()]

    def amount(self, adjoint: bool, point: Vector, product: Vector, plane: int = 0) -> float:
        """What a point concedes: its upper bound, or minus its lower."""
        game, own = self._game, self._sides[adjoint]
        noise = noise_in(game.problem, adjoint, point)
        found = conceded(game.problem, adjoint, plane, point, product, noise)
        game.ledger.reductions(point.size, product.size)
        is_outside = found.amount == math.inf or found.factor < _USELESS
        own.was_outside |= is_outside and game.problem.planes == 1
        own.was_inside |= not is_outside and bool(point.any())
        if any(side.was_outside for side in self._sides):
            own.size, own.length = float(np.abs(point).sum()), norm(point)
            own.relaxed, own.excess = found.amount, 0.0
        if is_outside and own.was_outside and not own.was_inside:
            self._look_outside(adjoint, point, -product if adjoint else product)
        return found.amount

    def candidate(
        self, x: Vector | None, Ax: Vector | None, y: Vector | None, ATy: Vector | None
    ) -> Candidate:
        """As `Game.candidate`."""
        if self._game.problem.planes > 1:
            return self._game.candidate(x, Ax, y, ATy)
        upper = math.inf if x is None or Ax is None else self.amount(False, x, Ax)
        lower = -math.inf if y is None or ATy is None else -self.amount(True, y, ATy)
        return Candidate(x, upper, y, lower)

    def eased(self, adjoint: bool) -> Cost:
        """This side's cost, changed so that the other side's best point lies inside its edge."""
        game, own, other = self._game, self._sides[adjoint], self._sides[not adjoint]
        cost = game.y_cost if adjoint else game.x_cost
        if not (other.was_outside and own.size):
            return cost
        price = max(_SHARE * self._target(), _EARLY_SHARE * min(self._relaxed_gap(), self._size()))
        return cost.dual.narrowed(price / own.size).dual

    def _size(self) -> float:
        known = [abs(side.relaxed) for side in self._sides if math.isfinite(side.relaxed)]
        return max(known, default=0.0)

    def _target(self) -> float:
        return self._game.target(self._size())

    def _relaxed_gap(self) -> float:
        game, (x, y) = self._game, self._sides
        relaxed = abs(x.relaxed + y.relaxed) + x.excess * y.length + y.excess * x.length
        return min(relaxed, game.upper - game.lower)

    def _look_outside(self, adjoint: bool, point: Vector, scores: Vector) -> None:
        game, own, other = self._game, self._sides[adjoint], self._sides[not adjoint]
        cost, reply = (
            (game.y_cost, game.x_cost.dual) if adjoint else (game.x_cost, game.y_cost.dual)
        )
        inside = reply.feasible(scores)
        own.relaxed, own.excess = cost.nominal(point) + reply.nominal(inside), norm(scores - inside)
        own.dearest, looks = max(own.dearest, abs(own.relaxed)), own.pace.record(own.excess).spent
        if not adjoint and own.excess <= own.pace.gap:
            game.state.claims.nearest_x = point.copy()
        gap, target = self._relaxed_gap(), self._target()
        is_on_edge = gap <= target and own.excess * other.length <= _USELESS * target
        own.settled = own.settled + 1 if gap <= _SETTLED * target or is_on_edge else 0
        is_settled = own.settled > _LEAST_LOOKS / 2  # time for a tilt to work
        is_absurd = game.lower > _BEYOND_REASON * own.dearest and own.pace.idle > _LEAST_LOOKS / 2
        is_vain = looks > _MOST_LOOKS and own.pace.later_half()[1] < 4
        if looks < _LEAST_LOOKS or not (is_settled or is_vain or (is_absurd and not adjoint)):
            return
        if (
            adjoint
            and game.upper > game.state.goal.floor + self._target()
            and other.relaxed < math.inf
        ):
            game.state.report.obstacle = (
                "No useful lower bound was found, because some entries of x can grow without limit "
                "and at no cost. x is the best that was found. For a proof, give every entry "
                "finite bounds, however wide, or a small positive weight."
            )
        elif not adjoint:
            verdict = "probably no x can meet it" if is_absurd else "that may be only rounding"
            game.state.report.obstacle = (
                "No x was found that meets the bound on A @ x. The nearest, which is returned, "
                f"misses it by {own.pace.gap:.3g}, and {verdict}. For a proof, loosen the bound "
                "by more than that."
            )
