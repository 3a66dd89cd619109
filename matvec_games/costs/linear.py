"""A price for each entry."""

import math
from typing import Any

from .base import setting
from .quadratic import Quadratic


class Linear(Quadratic):
    """c . z; for complex numbers, the real part of conj(c) . z."""

    _settings = ("linear",)

    def __init__(self, c: Any) -> None:
        super().__init__(setting("Linear's c", c, may_be_complex=True), 0.0, -math.inf, math.inf)
