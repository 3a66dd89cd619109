"""The dual variable of one term of the penalty. The common terms have fused, compiled steps."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...._compiled import kernel, norm
from ...._types import Array, Vector
from ....costs.base import Cost
from ....costs.group_l1 import GroupL1
from ....costs.l1 import L1
from ....costs.quadratic import Quadratic
from ....game.terms import CheapOperator

_TILE = 512  # groups, whose entries stay in the first cache between two passes


@kernel
def _ascend_in_balls(
    radii: Vector, p: Vector, ahead: Vector, slope: Vector, step: float, momentum: float
) -> None:
    """Group j has the entries j, j + radii.size, and so on."""
    cuts = np.empty(_TILE)
    for first in range(0, radii.size, _TILE):
        radius = radii[first : first + _TILE]
        cuts[:] = 0.0
        for start in range(first, p.size, radii.size):
            moved, rise = ahead[start:], slope[start:]
            for i in range(radius.size):
                moved[i] += step * rise[i]
                cuts[i] += moved[i] * moved[i]
        for i in range(radius.size):
            length = math.sqrt(cuts[i])
            cuts[i] = radius[i] / length if length > radius[i] else 1.0
        for start in range(first, p.size, radii.size):
            moved, old = ahead[start:], p[start:]
            for i in range(radius.size):
                new = moved[i] * cuts[i]
                moved[i], old[i] = new + momentum * (new - old[i]), new


@kernel
def _ascend_against_box(
    settings: Array, p: Vector, ahead: Vector, slope: Vector, step: float, momentum: float
) -> None:
    linear, low, high = settings[0], settings[1], settings[2]
    for i in range(p.size):
        gain = ahead[i] + step * slope[i] - linear[i]
        new = linear[i] + (gain - min(max(gain, step * low[i]), step * high[i]))
        ahead[i], p[i] = new + momentum * (new - p[i]), new


@kernel
def _move_to(new: Vector, p: Vector, ahead: Vector, momentum: float) -> None:
    for i in range(p.size):
        ahead[i], p[i] = new[i] + momentum * (new[i] - p[i]), new[i]


def _ascend(
    conjugate: Cost, p: Vector, ahead: Vector, slope: Vector, step: float, momentum: float
) -> None:
    _move_to(conjugate.prox(ahead + step * slope, step), p, ahead, momentum)


def _step_for(cost: Cost, size: int) -> Callable[[Vector, Vector, Vector, float, float], None]:
    match cost:
        case GroupL1() if cost.is_interleaved:
            return partial(_ascend_in_balls, cost.weight + np.zeros(cost.count))
        case L1() if not (cost._is_bounded or np.any(cost.centre)):
            return partial(_ascend_in_balls, cost.weight + np.zeros(size))
        case Quadratic() if not np.any(cost.ridge):
            settings = [one + np.zeros(size) for one in (cost.linear, cost.low, cost.high)]
            return partial(_ascend_against_box, np.array(settings))
    return partial(_ascend, cost.dual)


class Multiplier:
    """p, for the term cost(D x). Without an operator, D is the identity.

    Attributes:
        ahead: The extrapolation of p, at which the next step is taken.
        share: Its part of the longest stable step, which all the terms have between them.
    """

    def __init__(self, cost: Cost, operator: CheapOperator | None, p: Vector) -> None:
        self.p, self.ahead, self._operator = p.copy(), p.copy(), operator
        self.norm, self.share = operator.norm if operator else 1.0, 1.0
        self.cost, self._step = cost, _step_for(cost, p.size)

    def use(self, cost: Cost) -> None:
        if cost is not self.cost:
            self.cost, self._step = cost, _step_for(cost, self.p.size)

    def image(self, x: Vector) -> Vector:
        return self._operator.matvec(x) if self._operator else x

    def pull(self, p: Vector) -> Vector:
        return self._operator.rmatvec(p) if self._operator else p

    def step(self, weight: float) -> float:
        return weight * self.share / self.norm**2

    def ascend(self, slope: Vector, step: float, momentum: float) -> None:
        """One proximal gradient step from `ahead`."""
        self._step(self.p, self.ahead, slope, step, momentum)

    def merit(self, image: Vector) -> float:
        """The cost, with an exact penalty in place of a constraint."""
        inside = self.cost.feasible(image)
        miss = 0.0 if inside is image else 2 * norm(self.p) * norm(image - inside)
        return self.cost.nominal(inside) + miss
