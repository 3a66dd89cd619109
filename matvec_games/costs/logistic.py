"""The loss of logistic regression."""

import math
from typing import Any

import numpy as np

from .._compiled import kernel
from .._types import Vector
from .base import Cost, flat
from .hinge import against, labelled
from .jacobian import Jacobian
from .separable import Separable


@kernel
def _chances(margins: Vector, pulls: Vector) -> Vector:
    """For each entry, the p with p = 1 / (1 + exp(margin + pull p))."""
    out = np.empty(margins.size)
    for i in range(out.size):
        margin, pull = margins[i], pulls[i]
        is_mirrored = margin + pull / 2 < 0  # then p > 1/2, and 1 - p solves the same equation
        margin = -margin - pull if is_mirrored else margin
        # Newton's method on z = margin + pull p rises to the root from below.
        z = max(margin, 0.0)
        if pull > 20:  # log(1 + pull p) bounds z's share of pull p from above
            z = max(z, math.log(pull / 2) - math.log(abs(margin) + math.log(pull) + 1))
        for _ in range(100):
            p = 1 / (1 + math.exp(min(z, 700.0)))
            move = (margin + pull * p - z) / (1 + pull * p * (1 - p))
            z += move
            if abs(move) < 1e-8:
                p -= move * p * (1 - p)
                break
        out[i] = 1 - p if is_mirrored else p
    return out


class Logistic(Separable):
    """sum(C log(1 + exp(-signs z)))."""

    _settings = ("signs", "C")
    is_smooth = True

    def __init__(self, signs: Any, C: Any = 1) -> None:
        self.signs, self.C = labelled("Logistic", signs, C)

    def _terms(self, z: Vector) -> Vector:
        return np.asarray(self.C * np.logaddexp(0, -self.signs * z))

    def gradient(self, z: Vector) -> Vector:
        return np.asarray(-self.signs * self.C / (1 + np.exp(np.minimum(self.signs * z, 700))))

    def _chances(self, v: Vector, step: float) -> Vector:
        return _chances(self.signs * v, np.full(v.size, step) * self.C)

    def prox(self, v: Vector, step: float) -> Vector:
        return np.asarray((v := flat(v)) + step * self.C * self.signs * self._chances(v, step))

    def _make_dual(self) -> Cost:
        return _Entropy(self)


class _Entropy(Separable):
    """sum(C (p log p + (1 - p) log(1 - p))), for p = -signs s / C."""

    def __init__(self, of: Logistic) -> None:
        self._of = of
        self.low, self.high = against(of.signs, of.C)

    def _terms(self, s: Vector) -> Vector:
        from scipy.special import xlog1py, xlogy

        size, C = np.abs(s), self._of.C
        least = np.minimum(size, C - size)  # the cost is the same at p and 1 - p
        p = least / np.where(C > 0, C, 1)
        return np.asarray(xlogy(least, p) + xlog1py(C - least, -p))

    def prox(self, v: Vector, step: float) -> Vector:
        of = self._of
        return np.asarray(-of.signs * of.C * of._chances(flat(v) / step, 1 / step))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        p = self._of._chances(v / step, 1 / step)
        bend = self._of.C * p * (1 - p)
        return Jacobian(bend / (step + bend))

    def part(self, kept: Vector) -> Cost:
        signs, C = (one[kept] if np.ndim(one) else one for one in (self._of.signs, self._of.C))
        return Logistic(signs, C).dual

    def _make_dual(self) -> Cost:
        return self._of._with()
