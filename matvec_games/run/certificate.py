"""Turns a method's claims, which are cheap and may be wrong, into what real products say."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._compiled import norm
from .._types import Vector
from ..costs.check import check_written_at
from ..game import Candidate, Game
from ..oracles.meter import BudgetSpent
from ..rounding import UNIT
from .best_pair import Bound, Evidence, Side

_INSIDE = 4  # times the error: how far a product is moved from an edge
_WORTH_WIDENING = 0.9  # of the gap at which bounds that came for free were last widened


class Certificate:
    """Side 0 is x's, with the upper bound. Side 1 is y's, with the lower."""

    def __init__(self, game: Game) -> None:
        self._game, self._problem, self._claims = game, game.problem, game.state.claims
        self.sides = [
            Side(game.problem, game.state.error, bool(adjoint), start)
            for adjoint, start in enumerate((game.start_x, game.start_y))
        ]
        self._settled: list[Vector | None] = [None, None]
        self.own: list[list[Evidence]] = [side.best for side in self.sides]
        """The evidence for the method's own best points, as far as they have been proved."""
        self.overclaimed = 0.0
        """By how much the last proof fell short of the claims, rounding aside."""
        self._widened_at = math.inf
        self._resolution: tuple[object, float] = (None, 0.0)

    def _claim(self, side: int) -> Bound | None:
        """The method's point, if it has not been proved and would be the best."""
        claims = self._claims
        point, value = (claims.y, claims.lower) if side else (claims.x, claims.upper)
        if point is None or point is self._settled[side]:
            return None
        best = self.sides[side].nominal
        is_better = value > best if side else value < best
        return Bound(point, value, None) if is_better or self._problem.batch > 1 else None

    @property
    def upper(self) -> Bound:
        """The best upper bound, claimed or proved."""
        claim = self._claim(0)
        return claim if claim and claim.value < self.sides[0].nominal else self.sides[0].bound

    @property
    def lower(self) -> Bound:
        claim = self._claim(1)
        return claim if claim and claim.value > self.sides[1].nominal else self.sides[1].bound

    @property
    def nominal(self) -> tuple[float, float]:
        """The best upper and lower bounds, claimed or proved, if there were no rounding."""
        claims, (upper, lower), (x, y) = self._claims, self.sides, self._settled
        return (  # a point's real product overrules what was claimed for it
            upper.nominal if claims.x is x else min(claims.upper, upper.nominal),
            lower.nominal if claims.y is y else max(claims.lower, lower.nominal),
        )

    @property
    def is_proved(self) -> bool:
        is_real = self.upper.product is not None and self.lower.product is not None
        return is_real and all(side.is_widened for side in self.sides)

    @property
    def target(self) -> float:
        return self._game.state.goal.allowed(self.nominal[1])

    @property
    def resolution(self) -> float:
        """The error to expect from rounding in the bounds."""
        y, lower, _ = self.lower
        if self._resolution[0] is not y:
            self._resolution = y, self._game.state.resolution.near(y, lower)
        return self._resolution[1]

    @property
    def best_x(self) -> Vector:
        x, upper, _ = self.upper
        return x if upper < math.inf or self._claims.nearest_x is None else self._claims.nearest_x

    def settle_for_free(self, offered: Candidate) -> None:
        """Prove the claims whose very products the method has just paid for."""
        problem, claims, is_new = self._problem, self._claims, False
        pairs = (claims.x, offered.upper == claims.upper), (claims.y, offered.lower == claims.lower)
        for side, (point, is_offered) in enumerate(pairs):
            if is_offered and point is not None and point is not self._settled[side]:
                with problem.oracle.proving():
                    product = problem.known(bool(side), point)
                if product is not None and problem.feasible(bool(side), point) is point:
                    self._settled[side], self.own[side] = point, self._take(side, point, product)
                    is_new = True
        if is_new and not (self._claim(0) or self._claim(1)):
            upper, lower = self.nominal
            if upper - lower < _WORTH_WIDENING * self._widened_at:
                self._widened_at = upper - lower
                self.widen()

    def widen(self) -> None:
        with self._problem.oracle.ledger.stage("certificate"):
            for side in self.sides:
                side.widen()

    def _take(self, side: int, point: Vector, product: Vector) -> list[Evidence]:
        self.sides[side].offer(evidence := self.sides[side].evidence(point, product))
        return evidence

    def _buy(self, x: Vector | None, y: Vector | None) -> dict[int, list[Evidence]]:
        """The evidence for each side that the budget allows."""
        problem, oracle, points, found = self._problem, self._problem.oracle, {}, {}
        for side, point in ((1, y), (0, x)):
            if point is not None and (point := problem.feasible(bool(side), point)).any():
                points[side] = point
            elif point is not None:
                found[side] = self.sides[side].best

        def ask(sides: list[int]) -> None:
            products = problem.products(*(points[s] if s in sides else None for s in (0, 1)))
            for side in sides:
                oracle.ledger.reduction(products[side].size)
                found[side] = self._take(side, points[side], products[side])

        if oracle.traits.is_concurrent and oracle.remaining + oracle.reserve >= 2 * problem.batch:
            self._spending(partial(ask, list(points)))
        else:  # so that y's is kept if x's fails
            self._spending(*(partial(ask, [side]) for side in points))
        return found

    def _spending(self, *proofs: Callable[[], object]) -> None:
        """Take the products from the reserve if need be, and whatever the time."""
        oracle = self._problem.oracle
        stage = oracle.ledger.stage("certificate")
        with oracle.released(), oracle.proving(), stage, suppress(BudgetSpent):
            oracle.ledger.independently(*proofs)

    def prove(self) -> None:
        """Prove the method's claims where they would be the best, for up to two products."""
        claims = self._claims
        wanted = [claim.point if (claim := self._claim(side)) else None for side in (0, 1)]
        # After a withdrawal, a y may prove 0 in every column's units without being the best.
        if claims.withdrawals and claims.y is not self._settled[1]:
            wanted[1] = claims.y
        for side, evidence in self._buy(*wanted).items():
            self.own[side] = evidence
        self._settled = [claims.x, claims.y]
        if any(point is not None for point in wanted):
            self._correct_claims([point is not None for point in wanted])

    def _correct_claims(self, were_tried: list[bool]) -> None:
        claims = self._claims
        uppers, lowers = (np.array([one.nominal for one in own]) for own in self.own)
        real = self._game.joint_candidate(None, uppers, None, -lowers)
        upper = real.upper if were_tried[0] else claims.upper
        lower = real.lower if were_tried[1] else claims.lower
        self.overclaimed = max(upper - claims.upper, claims.lower - lower)
        claims.correct(upper, lower)

    def prove_pair(self, x: Vector | None, y: Vector | None) -> None:
        """Take in points whose bounds are not known, and keep them if they are better."""
        self._buy(None if x is None else self._problem.placed(x), y)

    def try_best_reply(self) -> None:
        """With no x yet, spend one more product on the best reply to y, if that is known."""
        y, _, gradient = self.sides[1].bound
        if self.sides[0].is_at_origin and gradient is not None:
            self.prove_pair(self._problem.best_reply(y, gradient), None)

    def move_inside(self) -> None:
        """For an x whose product is on the edge of the loss's domain, where any error is fatal.

        One projected gradient step on the distance to the domain's interior takes two products.
        """
        problem, side = self._problem, self.sides[0]
        if problem.batch > 1 or not problem.space.has_coordinates:
            return
        (best,), loss = side.held, problem.y_cost.dual
        x, scores = best.point, best.product
        error = min(float(np.max(found.entries)) for found in side.errors(best))
        narrowed = loss.narrowed(_INSIDE * error + UNIT**0.5 * float(np.abs(scores).max()))
        if not (inward := narrowed.feasible(scores) - scores).any():
            return

        def step() -> None:
            direction = problem.adjoint(inward)
            moved = problem.feasible(False, x + direction * (norm(inward) / norm(direction)) ** 2)
            if (found := side.evidence(moved, problem.forward(moved)))[0].nominal < math.inf:
                side.hold(found)

        with suppress(ZeroDivisionError):
            self._spending(step)

    def check_costs(self) -> None:
        """Test the costs that a user wrote, at the very points that the bounds rest on."""
        (x, _, scores), (y, _, gradient) = (side.bound for side in self.sides)
        if scores is not None and gradient is not None and self._problem.space.has_coordinates:
            check_written_at(self._problem.x_cost, x, -gradient)
            check_written_at(self._problem.y_cost, y, scores)

    def final(self) -> list[Bound]:
        """The pair to return. A claim that could not be proved allows for a proof's rounding."""
        bounds = [self.upper._replace(point=self.best_x), self.lower]
        for side, (point, value, product) in enumerate(bounds):
            if product is None and math.isfinite(value):
                with suppress(Exception):
                    point = self._problem.feasible(bool(side), point)
                slack = self._slack_of_claims()
                bounds[side] = Bound(point, value - slack if side else value + slack, None)
        return [Bound(point.copy(), value + 0.0, product) for point, value, product in bounds]

    def _slack_of_claims(self) -> float:
        game, (x, _, _), (y, _, _) = self._game, self.upper, self.lower
        Y = self._problem.terms.top(y).reshape(self._problem.batch, -1)
        return game.state.error.in_recombined(self._problem.length_in_bound(x), Y)
