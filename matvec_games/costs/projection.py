"""Euclidean projection onto capped simplices, one for each group of rows."""

import numpy as np

from .._compiled import kernel
from .._types import Array, Vector
from ..rounding import FEW_ROUNDINGS


@kernel
def _mass_above(
    point: Vector, scaling: Vector, group: Array, member: int, level: float, cap: float
) -> tuple[float, float]:
    total, free = 0.0, 0.0
    for i in range(point.size):
        value = point[i] - level * scaling[i]
        inside = (group[i] == member) & (value > 0)
        below_cap = value < cap
        total += (value if below_cap else cap) if inside else 0.0
        free += scaling[i] if inside & below_cap else 0.0
    return total, free


@kernel
def _level(
    point: Vector, scaling: Vector, group: Array, member: int, mass: float, cap: float, level: float
) -> tuple[float, float, int]:
    """Newton's method on a piecewise linear function, kept inside a bracket."""
    low, high, total = -np.inf, np.inf, mass
    passes = 0
    for passes in range(1, 200):
        total, free = _mass_above(point, scaling, group, member, level, cap)
        if abs(total - mass) <= FEW_ROUNDINGS * (8 * mass + free * abs(level)) and total > 0:
            break
        if total > mass:
            low = level
        else:
            high = level
        step = level + (total - mass) / free if free else level
        if not low < step < high:
            if low == -np.inf or high == np.inf:
                least, most = np.inf, -np.inf
                for i in range(point.size):
                    least = min(least, (point[i] - mass) / scaling[i])
                    most = max(most, point[i] / scaling[i])
                low, high = max(low, least), min(high, most)
            step = low if passes == 1 and total < mass else (low + high) / 2
        if step == level:
            break
        level = step
    return level, total, passes


@kernel
def project(
    point: Vector, scaling: Vector, group: Array, cap: float, levels: Vector, out: Vector
) -> int:
    """Write the projection to `out` and return the passes made. `levels` is a warm start.

    The distance is the sum of (out - point)^2 / scaling.
    """
    mass, passes = 1 / levels.size, 0
    for member in range(levels.size):
        level, total, searched = _level(point, scaling, group, member, mass, cap, levels[member])
        levels[member] = level
        passes += searched + 1
        rescale = mass / total if cap >= mass and total > 0 else 1.0
        for i in range(point.size):
            value = point[i] - level * scaling[i]
            value = (value if value < cap else cap) if value > 0 else 0.0
            out[i] = value * rescale if group[i] == member else out[i]
    return passes
