"""A multiple or a shift of any cost, for those that have no setting for it."""

from .._types import Vector
from .base import Cost, Setting
from .written import as_cost, hide_missing_members


def transformed(cost: Cost, factor: float = 1.0, centre: Setting = 0.0) -> Cost:
    """factor * cost(z - centre), as a user would write it."""
    members = _Transformed(cost, factor, centre)
    return as_cost(members, "a multiple's cost")._with(name=f"{factor:g} * {cost!r}")


class _Transformed:
    def __init__(self, cost: Cost, factor: float, centre: Setting) -> None:
        self.cost, self.factor, self.centre = cost, factor, centre
        hide_missing_members(self, cost)

    def value(self, z: Vector) -> float:
        return self.factor * self.cost.value(z - self.centre)

    def conjugate(self, s: Vector) -> float:
        return self.factor * self.cost.conjugate(s / self.factor) + float((self.centre * s).sum())

    def prox(self, v: Vector, step: float) -> Vector:
        return self.centre + self.cost.sized(v.size).prox(v - self.centre, step * self.factor)

    def gradient(self, z: Vector) -> Vector:
        return self.factor * self.cost.gradient(z - self.centre)
