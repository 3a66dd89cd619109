"""A cost of which only the value and the prox are known, such as an operator of PyProximal."""

import math
from typing import Any

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..rounding import Error, gamma_n
from .base import FAR, Cost, flat

_INEXACT = 1e-7  # of a point: a projection may be an iteration that stops early


class ValueByCall:
    """PyProximal's operators give their value when called, and a set answers true or false."""

    def __init__(self, operator: Any) -> None:
        self.operator, self.prox = operator, operator.prox

    def value(self, z: Vector) -> Any:
        answer = self.operator(z.copy())
        if not isinstance(answer, bool | np.bool_):
            return answer
        is_inside = answer or np.linalg.norm(self.prox(z.copy(), 1.0) - z) <= _INEXACT * norm(
            abs(z)
        )
        return 0.0 if is_inside else math.inf


class KnownSubgradients(Cost):
    """The conjugate, where Fenchel's equality gives it: at the points that its prox has returned.

    Elsewhere it counts as infinite, which keeps every lower bound true.
    """

    def __init__(self, of: Cost) -> None:
        self._of = of
        self._values: dict[int, tuple[float, float]] = {}

    def _known(self, s: Vector) -> tuple[float, float]:
        """The conjugate, and the rounding in it."""
        return self._values.get(hash(flat(s).tobytes()), (math.inf, 0.0))

    def value(self, s: Vector) -> float:
        return self._known(s)[0]

    def prox(self, v: Vector, step: float) -> Vector:
        z = self._of.prox((v := flat(v)) / step, 1 / step)
        s, value = v - step * z, self._of.nominal(z)
        rounding = gamma_n(z.size) * (norm(v) * norm(z) + abs(value))
        if step < FAR:  # the cost takes a shorter step for a projection
            self._values[hash(s.tobytes())] = dot(s, z) - value, rounding
        return s

    def bound(self, s: Vector, error: Error) -> float:
        return math.inf if np.any(error.entries) else sum(self._known(s))

    def feasible_scale(self, s: Vector, error: Error) -> float:
        return 1.0 if self.bound(s, error) < math.inf else math.nan

    def _make_dual(self) -> Cost:
        return self._of._with()

    def __repr__(self) -> str:
        return f"Conjugate({self._of!r})"
