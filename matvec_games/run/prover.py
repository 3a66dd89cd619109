"""Spends what it takes to bring a certificate to a verdict: products, and tighter errors."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._compiled import norm
from .._types import Vector
from ..costs.stack import has_written_part
from ..game import Game
from ..game.bounds import evaluate
from ..game.error import MEASURED_SAFETY
from ..oracles.meter import BudgetSpent
from ..oracles.protocol import InconsistentOracleError
from ..rounding import Error, gamma_n
from . import verdict
from .certificate import Certificate
from .zero_margin import ZeroMargin

_MOST_MOVES = 3  # away from the edge of the loss's domain
_WORTH_A_PASS, _WORTH_PRODUCTS = 0.01, 0.5  # rounding's share of the tolerance


class Prover:
    def __init__(self, game: Game, certificate: Certificate) -> None:
        self._game, self._problem, self._state = game, game.problem, game.state
        self._certificate, self._goal, self._error = certificate, game.state.goal, game.state.error
        self.zero_margin = ZeroMargin(game, certificate)
        self._floor_set_at = math.inf
        self._cancellation = 0.0
        if has_written_part(game.y_cost) or has_written_part(game.x_cost):
            at_zero = (
                cost.conjugate(np.zeros(n))
                for cost, n in zip(game.problem.costs(True), game.shape, strict=True)
            )
            self._cancellation = gamma_n(8) * sum(abs(v) for v in at_zero if math.isfinite(v))
        """What a user's formula may lose, as one does that expands a square."""

    def looks_solved(self) -> bool:
        """Whether the claims are worth the products of a proof."""
        (upper, lower), claims = self._certificate.nominal, self._state.claims
        if not (self._may_be_zero(upper, lower) and upper - lower > self._floor_set_at / 2):
            latest = [(side.point, side.product) for side in self._state.feasibility.sides]
            self._set_floor(upper, lower, latest, part=0.5)
        if self._problem.batch > 1 and claims.x is not None:
            upper, lower = claims.upper, claims.lower
        return upper - lower <= self._goal.target(lower) or self.zero_margin.looks_zero()

    def prove(self, *, is_last: bool = False) -> bool:
        """Whether real products show that the run is solved. The last try follows a stall."""
        self._certificate.prove()
        with self._problem.oracle.released(), suppress(BudgetSpent):
            self.widen()
            # A margin may be proved positive long before it is within the tolerance.
            if self.zero_margin.is_margin_hidden or self._is_worth_sharpening():
                self.sharpen()
            if self.zero_margin.looks_zero():
                self.zero_margin.prove()
        self._certificate.check_costs()
        upper, lower = self._certificate.sides
        if (lower.values > upper.values + self._cancellation).any():
            raise InconsistentOracleError(
                f"the bounds cross: {lower.bound.value:.17g} > {upper.bound.value:.17g}. Either "
                "the products err by more than their rounding, in which case declare noise=; or "
                "a kernel is not positive semidefinite; or a cost's conjugate is wrong"
            )
        if is_last and self._may_be_zero(upper.nominal, lower.nominal):
            self._goal.floor = max(self._goal.floor, self._cancellation)
        return self.zero_margin.is_proved or verdict.is_solved(self._each())

    @property
    def bounds(self) -> verdict.Bounds:
        """Those of the whole batch, as the last proof left them."""
        upper, lower = (side.bound.value for side in self._certificate.sides)
        return verdict.Bounds(lower, upper, self._goal.allowed(lower), self._goal.rounding)

    def _each(self) -> list[verdict.Bounds]:
        uppers, lowers = (side.values.tolist() for side in self._certificate.sides)
        return [
            verdict.Bounds(lower, upper, self._goal.allowed(lower, len(lowers)))
            for upper, lower in zip(uppers, lowers, strict=True)
        ]

    def widen(self) -> None:
        self._certificate.widen()
        upper, lower = self._certificate.sides
        rounding = (upper.bound.value - upper.nominal) + (lower.nominal - lower.bound.value)
        self._goal.rounding = max(rounding, 0.0) if math.isfinite(rounding) else 0.0
        proved = [(side.bound.point, side.bound.product) for side in (upper, lower)]
        self._set_floor(upper.bound.value, lower.bound.value, proved)

    def _is_worth_sharpening(self) -> bool:
        (upper, lower), traits = self._certificate.nominal, self._problem.oracle.traits
        if math.isfinite(upper - lower) and self.bounds.upper - self.bounds.lower == math.inf:
            return True
        in_float32 = self._error.can_be_measured
        if verdict.is_solved(self._each()) and not in_float32:
            return False
        enough = _WORTH_A_PASS if traits.has_rows or in_float32 else _WORTH_PRODUCTS
        return self._goal.rounding > enough * max(self._goal.allowed(lower), upper - lower)

    def sharpen(self) -> None:
        """Find a tighter bound on the products' error; and an x for which it is finite."""
        upper = self._certificate.sides[0]
        self._tighten_error()
        for _ in range(_MOST_MOVES):
            if upper.bound.value == math.inf > upper.nominal:
                self._certificate.move_inside()
                self._tighten_error()

    def _tighten_error(self) -> None:
        error, traits, sides = self._error, self._problem.oracle.traits, self._certificate.sides
        if error.can_be_measured:
            for side in sides:
                side.measure(self.line_sizes(side.adjoint))
            if any(one.measured is not None for side in sides for one in side.held):
                self._game.note(
                    f"the bounds allow for {MEASURED_SAFETY} times the measured rounding"
                )
        elif traits.is_gram:
            error.is_precise = traits.precise is not None and not traits.noise
        elif not traits.noise:
            error.is_precise = traits.has_rows
            precision = self._state.resolution.precision(self._certificate.lower.point)
            error.columns = self._state.sizes.units(precision)
        self.widen()

    def line_sizes(self, adjoint: bool) -> Vector:
        """About the norms of the lines of A that make up a product's entries."""
        if adjoint and self._problem.space.has_coordinates:
            return self._state.sizes.columns[: self._problem.oracle.shape[1]]
        return self._error.rows

    def _may_be_zero(self, upper: float, lower: float) -> bool:
        """Games of size 1 have floors of their own, and a soft margin's value is never 0."""
        problem = self._problem
        if problem.is_soft_margin or not (problem.is_unnormalised and self._goal.tolerance.rtol):
            return False
        return lower <= 0 <= upper or max(abs(lower), abs(upper)) < upper - lower

    def _set_floor(
        self, upper: float, lower: float, pairs: Sequence[tuple[Vector, Vector | None]],
        part: float = 1.0,
    ) -> None:  # fmt: skip
        """No relative tolerance can confirm a value of 0. A gap that rounding explains is none."""
        self._goal.floor, self._floor_set_at = 0.0, math.inf
        if not (self._may_be_zero(upper, lower) and math.isfinite(upper - lower)):
            return
        best = self._certificate.upper, self._certificate.lower
        self._floor_set_at = upper - lower
        for adjoint, (point, product) in enumerate(pairs):
            if product is not None and point.any() and best[adjoint].point.any():
                self._goal.floor += part * self._sensitivity(bool(adjoint), point, product)

    def _sensitivity(self, adjoint: bool, point: Vector, product: Vector) -> float:
        """What the usual error in its product adds to a point's objective."""
        problem, rows, columns = self._problem, self._error.rows, self._state.sizes.columns
        if not problem.space.has_coordinates:
            terms = rows * norm(rows * point)
        elif adjoint:
            terms = np.minimum(columns, norm(rows)) * norm(problem.terms.top(point))
        else:
            terms = np.minimum(rows * norm(point), norm(columns * point) / math.sqrt(rows.size))
            terms = problem.terms.joined(terms, problem.terms.sizes_of_sums(point))
        exact = evaluate(problem, adjoint, point, product, None)
        errors = [Error(self._error.usual * terms)]
        # No proof can beat its own tightest allowance.
        if self._error.columns is not None and not problem.terms:
            errors += self._error.of(adjoint, point, product, gamma_n(point.size) * np.abs(point))[
                -1:
            ]
        off = max(evaluate(problem, adjoint, point, product, error) for error in errors)
        is_like = math.isfinite(off.objective) and off.factor > exact.factor / 2
        return max(off.objective - exact.objective, 0.0) if is_like else 0.0
