"""The best pair that real products have proved, and the verdict on it."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._types import Array, Vector
from ..game.problem import Problem
from ..game.row_set import RowSet
from ..game.state import Candidate, RunState
from ..game.tolerance import ZERO_FLOOR
from ..oracles.meter import BudgetSpent

_ZERO_ROUNDINGS = 8  # a lower bound within this many roundings of 0 cannot be told from it
_RETRY_ZERO_AT = 0.1  # of a bound that failed in some column's units, so that proofs stay few


class Bound(NamedTuple):
    point: Vector
    value: float
    product: Vector | None
    """The oracle's answer for exactly this point; None while the value is only a claim."""


class Certificate:
    """Claims are cheap and may be wrong; `prove` replaces them by what the oracle says."""

    def __init__(self, problem: Problem, state: RunState) -> None:
        self._problem, self._state, self._claims = problem, state, state.claims
        rows, columns = problem.rows, problem.columns
        free = np.zeros(rows.size) if columns.holds_origin else None
        self._first_upper = self._upper = Bound(columns.centre(), state.claims.upper, free)
        self._lower = Bound(rows.centre(), -math.inf, None)
        # The method's own best points, as far as they have been proved.
        self._own_upper, self._own_lower = self._upper, self._lower
        self._proved_x: Vector | None = None
        self._proved_y: Vector | None = None
        self._is_ball = columns.is_homogeneous
        self._refused_zero = (0, math.inf)
        self._resolution: tuple[Vector | None, float] = (None, 0.0)
        self.is_zero = False
        """Whether the value is proved to be 0, which a relative tolerance can never confirm."""
        self.doubtful_columns: Array = np.zeros(0, int)
        """Those in whose own units the last attempt at that proof failed."""

    @property
    def upper(self) -> Bound:
        """The best upper bound, claimed or proved."""
        claims = self._claims
        is_new = claims.x is not None and claims.x is not self._proved_x
        if is_new and claims.x is not None and claims.upper < self._upper.value:
            return Bound(claims.x, claims.upper, None)
        return self._upper

    @property
    def lower(self) -> Bound:
        claims = self._claims
        is_new = claims.y is not None and claims.y is not self._proved_y
        if is_new and claims.y is not None and claims.lower > self._lower.value:
            return Bound(claims.y, claims.lower, None)
        return self._lower

    @property
    def gap(self) -> float:
        return self.upper.value - self.lower.value

    @property
    def is_proved(self) -> bool:
        return self.upper.product is not None and self.lower.product is not None

    @property
    def target(self) -> float:
        return self._state.target(self.lower.value)

    @property
    def resolution(self) -> float:
        """The error that rounding may have left in the bounds."""
        lower = self.lower
        if self._resolution[0] is not lower.point:
            self._resolution = lower.point, self._state.sizes.resolution(lower.point, lower.value)
        return self._resolution[1]

    @property
    def zero_floor(self) -> float:
        return max(ZERO_FLOOR * self._state.sizes.scale, _ZERO_ROUNDINGS * self.resolution)

    def settle_for_free(self, offered: Candidate) -> None:
        """Prove the claims whose very products the method has just paid for."""
        problem, (x, y) = self._problem, (self._claims.x, self._claims.y)
        if offered.upper == self._claims.upper and x is not None and x is not self._proved_x:
            scores = problem.known(False, x)
            if scores is not None and problem.columns.feasible(x) is x:
                self._proved_x, self._own_upper = x, self._settle_upper(x, scores)
        if offered.lower == self._claims.lower and y is not None and y is not self._proved_y:
            gradient = problem.known(True, y)
            if gradient is not None and problem.rows.feasible(y) is y:
                self._proved_y, self._own_lower = y, self._settle_lower(y, gradient)

    def _settle_upper(self, x: Vector, scores: Vector) -> Bound:
        problem = self._problem
        value = problem.upper(x, scores)
        if self._is_ball and problem.gram_signs is not None and value < math.inf:
            length = problem.x_length(x, scores)  # only the product reveals it
            x, scores = x / length, scores / length
        proved = Bound(x, value, scores)
        self._upper = min(proved, self._upper, key=_value)
        return proved

    def _settle_lower(self, y: Vector, gradient: Vector) -> Bound:
        proved = Bound(y, self._problem.lower(y, gradient), gradient)
        self._lower = max(proved, self._lower, key=_value)
        return proved

    def _prove_x(self, x: Vector) -> Bound:
        x = self._problem.columns.feasible(x)
        proved = self._settle_upper(x, self._problem.forward(x))
        self._problem.oracle.ledger.reduction(self._problem.rows.size)
        return proved

    def _prove_y(self, y: Vector) -> Bound:
        y = self._problem.rows.feasible(y)
        proved = self._settle_lower(y, self._problem.adjoint(y))
        self._problem.oracle.ledger.reduction(self._problem.columns.size)
        return proved

    def _spending(self, *proofs: Callable[[], object]) -> None:
        """Take the products from the reserve if need be, and whatever the time."""
        oracle = self._problem.oracle
        with oracle.released(), oracle.ledger.stage("certificate"), suppress(BudgetSpent):
            oracle.ledger.independently(*proofs)

    def prove(self) -> None:
        """Prove the method's claims where they would be the best, for up to two products."""
        claims = self._claims
        x = claims.x if self.upper.product is None else None
        y = claims.y if self.lower.product is None or self._is_new_witness() else None

        def lower() -> None:
            if y is not None:
                self._own_lower = self._prove_y(y)

        def upper() -> None:
            if x is not None:
                self._own_upper = self._prove_x(x)

        self._spending(lower, upper)
        self._proved_x, self._proved_y = claims.x, claims.y
        claims.correct(
            claims.upper if x is None else min(self._own_upper.value, self._first_upper.value),
            claims.lower if y is None else self._own_lower.value,
        )

    def prove_pair(self, x: Vector | None, y: Vector | None) -> None:
        """Take in points whose bounds are not known, and keep them if they are better."""
        placed = None if x is None else self._problem.placed(x)
        self._spending(
            lambda: y is None or self._prove_y(y), lambda: placed is None or self._prove_x(placed)
        )

    def try_best_reply(self) -> None:
        """On the ball, with no x yet, spend one more product on the best reply to y."""
        y, _, gradient = self._lower
        if self._is_ball and self._upper is self._first_upper and gradient is not None:
            signs = self._problem.gram_signs
            self.prove_pair(-gradient if signs is None else -signs * y, None)

    def looks_solved(self) -> bool:
        """Whether the claims are worth the products of a proof."""
        return self.gap <= self.target or self._looks_zero()

    def is_solved(self) -> bool:
        """The verdict on what has been proved. Checking columns' units may cost products."""
        with self._problem.oracle.released(), suppress(BudgetSpent):
            if self._looks_zero():
                self._judge_zero()
            return self.is_zero or self._is_within_tolerance()
        return False

    def _is_within_tolerance(self) -> bool:
        upper, lower = self._upper, self._lower
        if not upper.value - lower.value <= self.target:
            return False
        if self.resolution > self.target and self._has_columns() and upper.value < 0:
            assert lower.product is not None
            finer = self._state.sizes.resolution_by_columns(upper.point, lower.point, lower.product)
            self._resolution = lower.point, min(finer, self.resolution)
        return self.resolution <= self.target

    def _has_columns(self) -> bool:
        return self._is_ball and self._problem.gram_signs is None

    def _is_new_witness(self) -> bool:
        """After a withdrawal, a y may prove 0 in every column's units without being the best."""
        return self._claims.withdrawals > 0 and self._claims.y is not self._proved_y

    def _looks_zero(self) -> bool:
        if not self._is_ball or self._state.tolerance.rtol is None:
            return False
        withdrawals, refused = self._refused_zero
        lower = self._claims.lower if self._claims.withdrawals else self.lower.value
        if withdrawals == self._claims.withdrawals and -lower >= _RETRY_ZERO_AT * refused:
            return False
        return -lower <= self.zero_floor and -self.upper.value <= self.resolution

    def _judge_zero(self) -> None:
        """A.T @ y must vanish in each column's own units, or a long column could hide the rest."""
        witness = self._own_lower if self._claims.withdrawals else self._lower
        if witness.product is None:
            return
        if self._has_columns() and witness.product.any():
            sizes, rows = self._state.sizes, self._problem.rows
            units, ATy = sizes.units(witness.point), witness.product
            if isinstance(rows, RowSet) and rows.signs is not None:
                ATy = ATy - units.offset * math.fsum(rows.signs * witness.point)
            self.doubtful_columns = units.unbalanced(ATy, sizes.precision(witness.point))
        else:
            self.doubtful_columns = np.zeros(0, int)
        if self.doubtful_columns.size or self._upper.value < self._rounding_of_upper():
            self._refused_zero = self._claims.withdrawals, -witness.value
        else:
            self.is_zero, self._upper, self._lower = True, self._first_upper, witness

    def _rounding_of_upper(self) -> float:
        """An x whose bound is below this has a margin that rounding cannot explain."""
        x, y = self._upper.point, self._lower.point
        if not (self._has_columns() and self._upper.value < 0):
            return -self.resolution
        sizes = self._state.sizes
        return -_ZERO_ROUNDINGS * sizes.precision(y) * float(sizes.units(y).size @ np.abs(x))


def _value(bound: Bound) -> float:
    return bound.value
