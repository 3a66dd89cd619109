"""`a + b` and `w * a`. They build subclasses of `Cost`, and so are given to it here."""

from typing import Any

from .ball import Ball
from .base import Cost, number
from .box import Box
from .composed import Composed, Sum
from .group_l1 import GroupL1
from .hinge import Hinge, SquaredHinge
from .l1 import L1
from .linear import Linear
from .logistic import Logistic
from .poisson import Poisson
from .quadratic import Quadratic, QuadraticConjugate
from .simplex import Simplex
from .squares import Squares
from .stack import Stack
from .transformed import transformed
from .written import as_cost


def multiple(cost: Cost, factor: Any) -> Cost:
    """It keeps the cost's class where it can, so that the same methods take it."""
    if not (factor := number("a cost's multiple", factor)):
        raise ValueError("a cost's multiple must be positive, not 0; leave that cost out instead")
    match cost := as_cost(cost, "a multiple's cost"):
        case Box() | Ball() | Simplex():
            return cost
        case L1():
            return L1(factor * cost.weight, cost.centre, low=cost.low, high=cost.high)
        case Squares():
            return Squares(cost.centre, factor * cost.weight)
        case Linear():
            return Linear(factor * cost.linear)
        case GroupL1():
            return cost._with(weight=factor * cost.weight)
        case Poisson():
            return cost._with(_weight=factor * cost._weight)
        case Hinge() | SquaredHinge() | Logistic():
            return type(cost)(cost.signs, factor * cost.C)
        case QuadraticConjugate():
            to = cost._to
            return Quadratic(to.linear, to.ridge / factor, factor * to.low, factor * to.high).dual
        case Composed():
            return cost._with(cost=multiple(cost.cost, factor))
        case Sum():
            return Sum(*(multiple(part, factor) for part in cost.parts))
        case Stack():
            return Stack((size, multiple(block, factor)) for size, block in cost.blocks)
    return transformed(cost, factor)


def _added_to(cost: Cost, other: Any) -> Cost:
    return cost if isinstance(other, int) and other == 0 else Sum(other, cost)  # `sum` begins at 0


Cost.__add__, Cost.__radd__ = lambda cost, other: Sum(cost, other), _added_to
Cost.__mul__ = Cost.__rmul__ = multiple
