"""A cost of complex vectors, as one of their real parts and then their imaginary parts."""

from typing import Any

import numpy as np

from .._types import Array, Vector
from .ball import Ball
from .base import Cost, Setting
from .box import Box
from .group_l1 import GroupL1
from .l1 import L1
from .linear import Linear
from .squares import Squares
from .transformed import transformed
from .written import Written, as_cost, hide_missing_members


def parts_of(z: Array) -> Vector:
    return np.concatenate([z.real.ravel(), z.imag.ravel()])


def joined(parts: Vector) -> Array:
    return np.asarray(parts[: parts.size // 2] + 1j * parts[parts.size // 2 :])


def complex_parts(cost: Cost, size: int) -> list[Cost]:
    """Costs that add up to this one, on `size` complex entries. An entry with a bound is real."""
    if isinstance(cost, L1) and cost._is_bounded:
        parts: list[Cost] = [L1(cost.weight, cost.centre), Box(cost.low, cost.high)]
        return [_on_parts(part, size) for part in parts]
    return [_on_parts(cost, size)]


def _on_parts(cost: Cost, size: int) -> Cost:
    cost.require_lengths(size)

    def data(setting: Setting) -> Setting:
        return parts_of(setting + np.zeros(size)) if np.any(setting) else 0.0

    match cost:
        case Squares():
            weight = np.tile(cost.weight, 2) if np.ndim(cost.weight) else cost.weight
            return Squares(data(cost.centre), weight)
        case Ball():
            return Ball(cost.radius, data(cost.centre))
        case Linear():
            return Linear(data(cost.linear))
        case Box():
            return Box(*_real_within(cost, size))
        case L1():
            moduli = GroupL1(np.tile(np.arange(size), 2), cost.weight)
            return transformed(moduli, centre=data(cost.centre)) if np.any(cost.centre) else moduli
        case GroupL1():
            return GroupL1(np.tile(cost.groups, 2), cost.weight)
        case Written() if not isinstance(cost.cost, Cost):
            return as_cost(_OnParts(cost), cost.name)._with(name=cost.name)
    raise TypeError(
        f"{cost!r} has no meaning for complex vectors. Solve with real_form(A), and give costs of "
        "the real parts and then the imaginary parts"
    )


def _real_within(cost: Box, size: int) -> tuple[Vector, Vector]:
    low, high = cost.low + np.zeros(size), cost.high + np.zeros(size)
    room = np.where(np.isinf(low) & np.isinf(high), np.inf, 0.0)
    return np.concatenate([low, -room]), np.concatenate([high, room])


class _OnParts:
    """A user's cost is given the complex vectors themselves."""

    def __init__(self, cost: Written) -> None:
        self.cost = cost.cost
        hide_missing_members(self, cost)

    def value(self, z: Vector) -> Any:
        return np.real_if_close(self.cost.value(joined(z)))

    def conjugate(self, s: Vector) -> Any:
        return np.real_if_close(self.cost.conjugate(joined(s)))

    def prox(self, v: Vector, step: float) -> Vector:
        return parts_of(np.asarray(self.cost.prox(joined(v), step)))

    def gradient(self, z: Vector) -> Vector:
        return parts_of(np.asarray(self.cost.gradient(joined(z))))
