"""The losses of a support vector machine."""

import math
from typing import Any

import numpy as np

from .base import Setting, require_one_size, setting
from .quadratic import Quadratic, QuadraticConjugate


def labelled(owner: str, signs: Any, C: Any) -> tuple[Setting, Setting]:
    signs, C = setting(f"{owner}'s signs", signs), setting(f"{owner}'s C", C, least=0)
    if not np.all(np.abs(signs) == 1):
        raise ValueError(f"{owner}'s signs must each be -1 or +1")
    require_one_size(signs=signs, C=C)
    return signs, C


def against(signs: Setting, most: Setting) -> tuple[Setting, Setting]:
    """The bounds of -signs * alpha, for alpha from 0 to `most`."""
    return np.where(signs > 0, -most, 0.0)[()], np.where(signs > 0, 0.0, most)[()]


class Hinge(QuadraticConjugate):
    """sum(C max(0, 1 - signs z))."""

    _settings = ("signs", "C")

    def __init__(self, signs: Any, C: Any = 1) -> None:
        self.signs, self.C = labelled("Hinge", signs, C)
        super().__init__(Quadratic(self.signs, 0.0, *against(self.signs, self.C)))


class SquaredHinge(QuadraticConjugate):
    """sum(C max(0, 1 - signs z)^2)."""

    _settings = ("signs", "C")

    def __init__(self, signs: Any, C: Any = 1) -> None:
        self.signs, self.C = labelled("SquaredHinge", signs, C)
        ridge, most = 0.5 / np.where(self.C > 0, self.C, 1), np.where(self.C > 0, math.inf, 0)
        super().__init__(Quadratic(self.signs, ridge, *against(self.signs, most)))
