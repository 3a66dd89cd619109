"""When a run is `solved`. The manual's section "What proved means" says the same in words.

The bounds come from real products, and are widened by all the error that those may hold. Then

    1. upper - lower is within the tolerance, for every plane; or, under a relative tolerance,
    2. the bounds enclose 0, and lie within ZERO_FLOOR of the problem's size.

On the unit ball, 2 says that no direction separates, so it must hold in each column's own units.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._compiled import norm
from .._types import Array
from ..game import Game
from ..game.hidden_columns import doubtful_in_kernel
from ..game.tolerance import ZERO_FLOOR
from ..oracles.meter import BudgetSpent
from ..oracles.protocol import InconsistentOracleError
from .best_pair import Evidence
from .certificate import Certificate

_ZERO_ROUNDINGS = 8  # a lower bound within this many roundings of 0 cannot be told from it
_RETRY_ZERO_AT = 0.1  # of a bound that failed in some column's units, so that proofs stay few
_WORTH_A_PASS, _WORTH_PRODUCTS = 0.01, 0.5  # rounding's share of the tolerance


class Verdict:
    def __init__(self, game: Game, certificate: Certificate) -> None:
        self._game, self._problem, self._state = game, game.problem, game.state
        self._certificate, self._goal, self._claims = (
            certificate,
            game.state.goal,
            game.state.claims,
        )
        self._refused_zero = (0, math.inf)
        self._resolution: tuple[object, float] = (None, 0.0)
        origins = (side.nominal for side in certificate.sides)
        self._size_at_origin = max((abs(v) for v in origins if math.isfinite(v)), default=0.0)
        self.is_zero = False
        """Whether the game on the unit ball is proved to have the value 0."""
        self.doubtful_columns: Array | None = None
        """Those in whose own units the last attempt at that proof failed."""

    def looks_solved(self) -> bool:
        """Whether the claims are worth the products of a proof."""
        upper, lower = self._certificate.nominal
        self._set_floor(upper, lower)
        if self._problem.planes > 1 and self._claims.x is not None:
            upper, lower = self._claims.upper, self._claims.lower
        return upper - lower <= self._goal.target(lower) or self._looks_zero()

    def is_solved(self) -> bool:
        """The verdict on what has been proved. Measuring the columns' units may cost products."""
        with self._problem.oracle.released(), suppress(BudgetSpent):
            self._widen()
            # A margin may be proved positive long before it is within the tolerance.
            if (not self._is_within_tolerance() or self._margin_is_hidden()) and self._sharpen():
                self._widen()
            if self._looks_zero():
                self._judge_zero()
        self._certificate.check_costs()
        upper, lower = self._certificate.sides
        if (lower.values > upper.values).any():
            raise InconsistentOracleError(
                f"the bounds cross: {lower.bound.value:.17g} > {upper.bound.value:.17g}. Either "
                "the products err by more than their rounding, in which case declare noise=; or "
                "a kernel is not positive semidefinite; or a cost's conjugate is wrong"
            )
        return self.is_zero or self._is_within_tolerance()

    def _widen(self) -> None:
        self._certificate.widen()
        upper, lower = self._certificate.sides
        rounding = (upper.bound.value - upper.nominal) + (lower.nominal - lower.bound.value)
        self._goal.rounding = max(rounding, 0.0) if math.isfinite(rounding) else 0.0
        self._set_floor(upper.bound.value, lower.bound.value)

    def _is_within_tolerance(self) -> bool:
        uppers, lowers = (side.values.tolist() for side in self._certificate.sides)
        return all(
            upper - lower <= self._goal.allowed(lower, len(lowers))
            for upper, lower in zip(uppers, lowers, strict=True)
        )

    def _margin_is_hidden(self) -> bool:
        upper = self._certificate.sides[0]
        return self._problem.is_on_unit_ball and self._claims.upper < 0 <= upper.bound.value

    def _sharpen(self) -> bool:
        """Where rounding is what keeps the gap open, find a tighter error. True if there is one."""
        error, traits = self._state.error, self._problem.oracle.traits
        upper, lower = self._certificate.nominal
        share = self._goal.rounding / (max(self._goal.allowed(lower), upper - lower) or 1e-300)
        if error.is_precise or error.columns is not None or traits.noise:
            return False
        enough = _WORTH_A_PASS if traits.has_rows else _WORTH_PRODUCTS
        if share <= enough and not self._margin_is_hidden():
            return False
        if traits.is_gram:
            error.is_precise = traits.precise is not None
            return error.is_precise
        error.is_precise = traits.has_rows
        error.columns = self._state.sizes.units(self._precision())
        return True

    def _set_floor(self, upper: float, lower: float) -> None:
        problem, self._goal.floor = self._problem, 0.0
        if problem.is_on_unit_ball or problem.is_between_mixtures or not self._goal.tolerance.rtol:
            return
        if problem.flips is not None:  # a soft margin has a positive value, however small
            return
        if lower <= 0 <= upper or max(abs(lower), abs(upper)) < upper - lower:
            lengths = norm(self._certificate.upper.point) * norm(self._certificate.lower.point)
            coupling = lengths * self._state.sizes.scale / math.sqrt(problem.shape[1])
            self._goal.floor = ZERO_FLOOR * max(self._size_at_origin or self._idle_loss, coupling)

    @cached_property
    def _idle_loss(self) -> float:
        """The loss at A @ x = 0, which sizes a problem whose set for x leaves out the origin."""
        loss = abs(self._problem.y_cost.conjugate(np.zeros(self._problem.shape[0])))
        return loss if math.isfinite(loss) else 0.0

    @property
    def resolution(self) -> float:
        """The error to expect from rounding in the bounds."""
        lower = self._certificate.lower
        if self._resolution[0] is not lower.point:
            self._resolution = lower.point, self._state.resolution.near(lower.point, lower.value)
        return self._resolution[1]

    @property
    def zero_floor(self) -> float:
        return max(ZERO_FLOOR * self._state.sizes.scale, _ZERO_ROUNDINGS * self.resolution)

    def _precision(self) -> float:
        return self._state.resolution.precision(self._certificate.lower.point)

    def _looks_zero(self) -> bool:
        if not self._problem.is_on_unit_ball or self._goal.tolerance.rtol is None:
            return False
        (withdrawals, refused), (upper, lower) = self._refused_zero, self._certificate.nominal
        lower = self._claims.lower if self._claims.withdrawals else lower
        if withdrawals == self._claims.withdrawals and -lower >= _RETRY_ZERO_AT * refused:
            return False
        return -lower <= self.zero_floor and -upper <= self.resolution

    def _judge_zero(self) -> None:
        """A.T @ y must vanish in each column's own units, or a long column could hide the rest."""
        upper, lower = self._certificate.sides
        witness = (self._certificate.own[1] if self._claims.withdrawals else lower.planes)[0]
        if witness.nominal == math.inf:
            return
        self.doubtful_columns = self._doubtful(witness)
        if self.doubtful_columns is not None or upper.bound.value < 0:
            self._refused_zero = self._claims.withdrawals, witness.nominal
            return
        self.is_zero = True
        upper.retreat_to_origin()
        lower.hold([lower.widened(0, witness)])

    def _doubtful(self, witness: Evidence) -> Array | None:
        problem, y = self._problem, witness.point
        if not problem.space.has_coordinates:
            return doubtful_in_kernel(self._game, y, self.zero_floor)
        if not witness.product.any() and np.count_nonzero(y) == 1:
            return None
        units, ATy = self._state.sizes.units(self._precision()), witness.product
        if (signs := problem.y_cost.balance) is not None:
            ATy = ATy - units.offset * math.fsum(signs * y)
        columns = units.unbalanced(ATy, self._precision())
        return columns if columns.size else None
