"""The digits that a run can expect to reach. This steers and explains; it widens no bound."""

import math

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..rounding import UNIT
from .payoffs import Payoffs
from .problem import Problem
from .sizes import Sizes

_USUAL = 4 * UNIT  # of a product's terms
_SHORTEST = 0.01  # of the mean row


class Resolution:
    def __init__(self, problem: Problem, sizes: Sizes, payoffs: Payoffs) -> None:
        self._problem, self._sizes, self._payoffs = problem, sizes, payoffs

    def precision(self, y: Vector) -> float:
        """The relative error of a product with y, as far as the adjoint test has shown it."""
        audit, rows = self._problem.oracle.audit, self._sizes.rows
        y = self._problem.terms.top(y)
        if not (audit and rows.any() and y.any()):
            return _USUAL
        # The test has seen other y too, so a y on empty rows must not make its error look large.
        lengths = np.maximum(rows, max(self._sizes.scale, _SHORTEST * rows.mean()))
        typical = float((np.abs(y).reshape(-1, rows.size) @ lengths).sum())
        return max(_USUAL, audit.rounding * norm(y) / typical)

    def near(self, y: Vector, lower: float) -> float:
        """The error that rounding may leave in bounds near y."""
        problem, rows, audit = self._problem, self._sizes.rows, self._problem.oracle.audit
        y = problem.terms.top(y)
        problem.oracle.ledger.reductions(*[y.size] * (2 if audit else 1))
        seen = audit.rounding * norm(y) if audit else 0.0
        if problem.is_between_mixtures:  # both strategies sum to 1, so they only average errors
            return max(_USUAL * self._payoffs.largest, seen / math.sqrt(problem.shape[1]))
        if not problem.is_on_unit_ball:
            size = abs(lower) if math.isfinite(lower) else 0.0
            if not problem.space.has_coordinates:
                size += dot(y * y, rows * rows)
            return _USUAL * size
        typical = dot(y, rows)
        if problem.space.has_coordinates:
            return max(_USUAL * typical, seen)
        in_square = max(_USUAL * typical**2, seen * norm(y) / math.sqrt(y.size))
        length = -lower if math.isfinite(lower) else typical
        return in_square / (math.sqrt(length**2 + in_square) + length) if in_square else 0.0
