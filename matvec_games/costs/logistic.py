"""The loss of logistic regression."""

import math
from typing import Any

import numpy as np

from .._compiled import exp_of_negative, kernel
from .._types import Vector
from .base import Cost, flat
from .hinge import against, labelled
from .jacobian import Jacobian
from .separable import Separable


@kernel
def sigmoid(z: float) -> tuple[float, float]:
    """1 / (1 + exp(-z)) and its derivative."""
    odds = exp_of_negative(-abs(z))
    likely = 1 / (1 + odds)
    return likely if z > 0 else odds * likely, odds * likely * likely


@kernel
def chance(margin: float, step: float, guess: float = -math.inf, last_move: float = 1e-8) -> float:
    """The p with p = 1 / (1 + exp(margin + step p)). `guess` is one at margin + step p."""
    is_mirrored = margin + step / 2 < 0  # then p > 1/2, and 1 - p solves the same equation
    if is_mirrored:
        margin, guess = -margin - step, -guess if guess > -math.inf else guess
    # Newton's method on z = margin + step p falls below the root at once, and then rises to it.
    least = max(margin, 0.0)
    z = max(least, guess)
    if step > 20:  # log(1 + step p) bounds z's share of step p from above
        z = max(z, math.log(step / 2) - math.log(abs(margin) + math.log(step) + 1))
    for _ in range(100):
        p = 1 / (1 + math.exp(min(z, 700.0)))
        move = (margin + step * p - z) / (1 + step * p * (1 - p))
        if abs(move) < last_move:
            p -= move * p * (1 - p)
            break
        z = max(z + move, least)
    return 1 - p if is_mirrored else p


@kernel
def _chances(margins: Vector, steps: Vector) -> Vector:
    out = np.empty(margins.size)
    for i in range(out.size):
        out[i] = chance(margins[i], steps[i])
    return out


@kernel
def _sigmoids(margins: Vector) -> Vector:
    """Of minus the margins, in place."""
    for i in range(margins.size):
        margins[i] = sigmoid(-margins[i])[0]
    return margins


def softplus(z: Vector) -> Vector:
    """log(1 + exp(z)), several times faster than numpy's logaddexp."""
    return np.asarray(np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z))))


class Logistic(Separable):
    """sum(C log(1 + exp(-signs z)))."""

    _settings = ("signs", "C")
    is_smooth = True

    def __init__(self, signs: Any, C: Any = 1) -> None:
        self.signs, self.C = labelled("Logistic", signs, C)

    def _terms(self, z: Vector) -> Vector:
        return np.asarray(self.C * softplus(-self.signs * z))

    def gradient(self, z: Vector) -> Vector:
        return np.asarray(_sigmoids(self.signs * z) * (-self.signs * self.C))

    def _chances(self, v: Vector, step: float) -> Vector:
        return _chances(self.signs * v, np.full(v.size, step) * self.C)

    def prox(self, v: Vector, step: float) -> Vector:
        return np.asarray((v := flat(v)) + step * self.C * self.signs * self._chances(v, step))

    def _make_dual(self) -> Cost:
        return Entropy(self)


class Entropy(Separable):
    """sum(C (p log p + (1 - p) log(1 - p))), for p = -signs s / C."""

    def __init__(self, of: Logistic) -> None:
        self._of = of
        self.low, self.high = against(of.signs, of.C)

    @property
    def signs(self) -> Any:
        return self._of.signs

    def _terms(self, s: Vector) -> Vector:
        size, C = np.abs(s), self._of.C
        least = np.minimum(size, C - size)  # the cost is the same at p and 1 - p
        p = least / np.where(C > 0, C, 1)
        return np.asarray(least * np.log(np.maximum(p, math.ulp(0.0))) + (C - least) * np.log1p(-p))

    def prox(self, v: Vector, step: float) -> Vector:
        of = self._of
        return np.asarray(-of.signs * of.C * of._chances(flat(v) / step, 1 / step))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        p = self._of._chances(v / step, 1 / step)
        variance = self._of.C * p * (1 - p)
        return Jacobian(variance / (step + variance))

    def part(self, kept: Vector) -> Cost:
        signs, C = (one[kept] if np.ndim(one) else one for one in (self._of.signs, self._of.C))
        return Logistic(signs, C).dual

    def _make_dual(self) -> Cost:
        return self._of._with()


_Entropy = Entropy  # its name in older pickles
