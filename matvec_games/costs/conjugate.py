"""Any cost's conjugate, as a cost."""

from typing import Any

from .._types import Vector
from ..rounding import Error
from .base import Cost, flat
from .written import as_cost


class Conjugate(Cost):
    """The largest s . z - cost.value(z), as a cost of s."""

    def __init__(self, cost: Any) -> None:
        self.cost = as_cost(cost, "Conjugate's cost")

    def sized(self, size: int) -> Cost:
        return self.cost.sized(size).dual

    def value(self, z: Vector) -> float:
        return self.cost.conjugate(z)

    def conjugate(self, s: Vector) -> float:
        return self.cost.value(s)

    def prox(self, v: Vector, step: float) -> Vector:
        return self.sized((v := flat(v)).size).prox(v, step)

    def bound(self, z: Vector, error: Error) -> float:
        return self.sized(z.size).bound(z, error)

    def _make_dual(self) -> Cost:
        return self.cost._with()

    def __repr__(self) -> str:
        return f"Conjugate({self.cost!r})"
