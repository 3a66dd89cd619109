"""Bounds on each entry."""

from typing import Any

from .quadratic import Quadratic
from .separable import bounds


class Box(Quadratic):
    """0 where low <= z <= high. Either bound may be infinite."""

    _settings = ("low", "high")

    def __init__(self, low: Any, high: Any) -> None:
        super().__init__(0.0, 0.0, *bounds("Box", low, high))
