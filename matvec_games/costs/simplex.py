"""Mixed strategies, and the worst case over the entries."""

from typing import Any

from .._types import Vector
from ..rounding import Error
from .base import Cost, flat
from .conjugate import Conjugate
from .row_set import RowSet


class Simplex(Cost):
    """0 where z is not negative, and adds up to 1."""

    def sized(self, size: int) -> Cost:
        return RowSet(size)

    def _on(self, z: Any) -> Cost:
        return self.sized(flat(z).size)

    def value(self, z: Vector) -> float:
        return self._on(z).value(z)

    def conjugate(self, s: Vector) -> float:
        return self._on(s).conjugate(s)

    def prox(self, v: Vector, step: float) -> Vector:
        return self._on(v).prox(v, step)

    def bound(self, z: Vector, error: Error) -> float:
        return self._on(z).bound(z, error)

    def _make_dual(self) -> Cost:
        return Max()


class Max(Conjugate):
    """max(z), which is the conjugate of `Simplex`."""

    def __init__(self) -> None:
        super().__init__(Simplex())

    def __repr__(self) -> str:
        return "Max()"
