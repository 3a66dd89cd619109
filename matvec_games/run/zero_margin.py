"""The proof that the game on the unit ball has the value 0, so that no direction separates.

A relative tolerance cannot confirm that. So A.T @ y must vanish, and in each column's own units, or
a long column could hide a margin in the others.
"""

import math

import numpy as np

from .._types import Array
from ..game import Game
from ..game.hidden_columns import doubtful_in_kernel
from ..game.tolerance import ZERO_FLOOR
from .best_pair import Evidence
from .certificate import Certificate

_ROUNDINGS = 8  # a lower bound within this many roundings of 0 cannot be told from it
_RETRY_AT = 0.1  # of a bound that failed in some column's units, so that proofs stay few


class ZeroMargin:
    """On any other problem, it never looks zero."""

    def __init__(self, game: Game, certificate: Certificate) -> None:
        self._game, self._problem, self._state = game, game.problem, game.state
        self._certificate, self._claims = certificate, game.state.claims
        self._refused = (0, math.inf)
        self.is_proved = False
        self.doubtful_columns: Array | None = None
        """Those in whose own units the last attempt at the proof failed."""

    @property
    def floor(self) -> float:
        return max(ZERO_FLOOR * self._game.scale, _ROUNDINGS * self._certificate.resolution)

    @property
    def is_margin_hidden(self) -> bool:
        """Whether only the allowance for rounding keeps a margin from being proved positive."""
        upper = self._certificate.sides[0]
        return self._problem.is_on_unit_ball and self._claims.upper < 0 <= upper.bound.value

    def looks_zero(self) -> bool:
        if not self._problem.is_on_unit_ball or self._game.tolerance.rtol is None:
            return False
        (withdrawals, refused), (upper, lower) = self._refused, self._certificate.nominal
        lower = self._claims.lower if self._claims.withdrawals else lower
        if withdrawals == self._claims.withdrawals and -lower >= _RETRY_AT * refused:
            return False
        return -lower <= self.floor and -upper <= self._certificate.resolution

    def prove(self) -> None:
        """Measuring the columns' units may cost products."""
        upper, lower = self._certificate.sides
        witness = (self._certificate.own[1] if self._claims.withdrawals else lower.best)[0]
        if witness.nominal == math.inf:
            return
        self.doubtful_columns = self._doubtful(witness)
        if self.doubtful_columns is not None or upper.bound.value < 0:
            self._refused = self._claims.withdrawals, witness.nominal
            return
        self.is_proved = True
        upper.retreat_to_origin()
        lower.hold([lower.widened(witness)])

    def _doubtful(self, witness: Evidence) -> Array | None:
        problem, y = self._problem, witness.point
        if not problem.space.has_coordinates:
            return doubtful_in_kernel(self._game, y, self.floor)
        if not witness.product.any() and np.count_nonzero(y) == 1:
            return None
        precision = self._state.resolution.precision(self._certificate.lower.point)
        units, ATy = self._state.sizes.units(precision), witness.product
        if (signs := problem.y_cost.balance) is not None:
            ATy = ATy - units.offset * math.fsum(signs * y)
        columns = units.unbalanced(ATy, precision)
        return columns if columns.size else None
