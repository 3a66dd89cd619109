"""Huber's loss, which is least squares until a residual is wild."""

from typing import Any

from .base import require_one_size, setting
from .quadratic import Quadratic, QuadraticConjugate


class Huber(QuadraticConjugate):
    """For each r in z - centre: r^2 / 2 up to |r| = delta, and delta (|r| - delta / 2) beyond."""

    _settings = ("centre", "delta")

    def __init__(self, centre: Any = 0, delta: Any = 1) -> None:
        self.centre = setting("Huber's centre", centre)
        self.delta = setting("Huber's delta", delta, least=0)
        require_one_size(centre=self.centre, delta=self.delta)
        super().__init__(Quadratic(self.centre, 1.0, -self.delta, self.delta))
