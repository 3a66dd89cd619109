"""Settles for the restricted duality gap, where the whole proof cannot be had."""

import math
from contextlib import suppress
from enum import Enum, auto

from .._compiled import norm
from .._types import Vector
from ..game import Game
from ..game.pace import Pace
from ..game.restricted import Neighbourhood
from ..oracles.meter import BudgetSpent
from ..rounding import Error, sum_above
from . import verdict
from .best_pair import Evidence
from .certificate import Certificate
from .prover import Prover

_SPACING = 1.25  # of the steps, between two looks at the prospects
_GRACE, _LEAST_GRACE = 1.5, 20  # a doubtful proof gets this many times the steps, and so many more
_LEAST_MOVE = 100  # times the allowed gap, for a value near 0


class _Proof(Enum):
    """The prospects of the whole proof."""

    likely = auto()
    doubtful = auto()
    impossible = auto()


class Convergence:
    """Watches the latest y, which may be good near x although it proves nothing far away."""

    def __init__(self, game: Game, certificate: Certificate, prover: Prover) -> None:
        self._game, self._problem, self._state = game, game.problem, game.state
        self._certificate, self._prover, self._goal = certificate, prover, game.state.goal
        problem = game.problem
        self._applies = (
            problem.is_unnormalised and problem.batch == 1 and problem.space.has_coordinates
        )
        self._pace, self._prospects, self._next_look = Pace(), _Proof.likely, 0.0
        self._closed_at, self._aim = math.inf, 1.0
        self._seen: Vector | None = None
        self._best: Vector | None = None
        self.witness: Evidence | None = None
        """The y whose real product has shown that the run has converged."""
        self.radius = math.nan

    def _near(self, x: Vector, upper: float, y: Vector) -> Neighbourhood:
        """A move that could change the loss by as much as the whole objective is always inside."""
        size = max(abs(upper), _LEAST_MOVE * self._goal.allowed(upper))
        return Neighbourhood(
            self._problem.x_cost, x, self._game.sizes.columns, size / self._length(y)
        )

    def _length(self, y: Vector) -> float:
        return norm(self._problem.terms.top(y)) or norm(y)

    def looks_converged(self) -> bool:
        """Whether the claims are worth the products of a restricted proof."""
        latest, claims = self._state.feasibility.sides[1], self._state.claims
        upper, lower = self._certificate.nominal
        steps = self._pace.record(upper - lower).spent
        y, scores = latest.point, latest.product
        if not (self._applies and y.size and y is not self._seen and math.isfinite(upper)):
            return False
        is_stuck = latest.is_outside or self._pace.idle > self._pace.improved_at
        is_due = is_stuck and steps >= self._next_look
        if self._prospects is _Proof.likely and not (is_due or self._goal.is_swamped(upper)):
            return False
        self._seen, near = y, self._near(self._certificate.upper.point, upper, y)
        if is_due:
            self._prospects = self._assess(near.ideal(-scores), y, upper)
            self._next_look = _SPACING * steps
        if self._prospects is _Proof.likely and not self._goal.is_swamped(upper):
            return False
        best = near.conjugate(-scores, radii=self._goal.wider_radius)
        gap = upper + self._problem.y_cost.nominal(y) + best
        self._game.ledger.reduction(scores.size, 8)
        is_closed = gap <= self._aim * self._goal.allowed(upper - gap)
        if gap < claims.restricted_gap or is_closed:
            claims.restricted_gap, self._best = max(gap, 0.0), y.copy()
        if is_closed:
            self._closed_at = min(self._closed_at, steps)
        is_final = self._prospects is _Proof.impossible or self._goal.is_swamped(upper)
        return is_closed and (is_final or steps >= _GRACE * self._closed_at + _LEAST_GRACE)

    def _assess(self, ideal: Vector, y: Vector, upper: float) -> _Proof:
        """Would rounding spoil the proof even if A.T @ y were what it is at the solution?"""
        conjugate = self._problem.x_cost.dual
        each = self._state.error.usual * self._length(y) * self._game.sizes.columns
        if (factor := conjugate.feasible_scale(ideal, Error(each))) > 0.5:
            lost = conjugate.bound(factor * ideal, Error(factor * each)) - conjugate.nominal(ideal)
            lost += abs((1 - factor) * upper)
            return _Proof.likely if lost <= self._goal.allowed(upper) else _Proof.doubtful
        inside = conjugate.narrowed(_LEAST_MOVE * float(each.max())).feasible(ideal)
        has_interior = conjugate.feasible_scale(inside, Error(each)) > 0
        return _Proof.doubtful if has_interior else _Proof.impossible

    def prove(self) -> bool:
        """Whether real products show that the run has converged. The whole proof comes first."""
        in_float32 = self._state.error.can_be_measured
        if verdict.has_converged(self._prover.bounds, in_float32):
            return True
        if self.witness is None and self._applies and self._prover.bounds.upper < math.inf:
            with self._problem.oracle.released(), suppress(BudgetSpent):
                self._prove_restricted(in_float32)
            self._aim /= 2
        return self.witness is not None

    def _prove_restricted(self, in_float32: bool) -> None:
        side = self._certificate.sides[1]
        found, latest = side.held[0], self._state.feasibility.sides[1].point
        if self._best is not None or (latest.size and not found.point.any()):
            found = self._bought(latest if self._best is None else self._best)
        if not found.point.any():
            return
        bounds = self._bounds(found)
        if bounds.upper - bounds.lower - bounds.rounding > bounds.allowed and not in_float32:
            return
        if not verdict.has_converged(bounds, False):
            self._prover.sharpen()
            found = side.precise(found)
            if in_float32:
                found = side.measured(found, self._prover.line_sizes(True))
            bounds = self._bounds(found)
        if verdict.has_converged(bounds, in_float32):
            self.witness = found

    def _bought(self, y: Vector) -> Evidence:
        problem, side = self._problem, self._certificate.sides[1]
        y = problem.feasible(True, y)
        with problem.oracle.proving(), problem.oracle.ledger.stage("certificate"):
            known = problem.known(True, y)
            return side.evidence(y, problem.adjoint(y) if known is None else known)[0]

    def _bounds(self, found: Evidence) -> verdict.Bounds:
        (primal, dual), y, scores = self._certificate.sides, found.point, -found.product
        x, upper, _ = primal.bound
        near, own = self._near(x, upper, y), self._problem.y_cost.bound(y, Error())
        lower = -sum_above([own, min(near.conjugate(scores, e) for e in dual.errors(found))])
        nominal = primal.nominal + self._problem.y_cost.nominal(y) + near.conjugate(scores)
        self.radius = near.radius
        return verdict.Bounds(lower, upper, self._goal.allowed(lower), upper - lower - nominal)
