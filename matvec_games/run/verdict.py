"""The verdicts, as pure functions of bounds. "What proved means" in the manual explains them."""

from collections.abc import Iterable
from typing import NamedTuple

from ..game.error import MEASURED_SAFETY

_FLOAT32_SLACK = 0.01  # of the value


class Bounds(NamedTuple):
    """Bounds from real products, widened by all the error that those may hold."""

    lower: float
    upper: float
    allowed: float
    """The duality gap that the tolerance allows."""
    rounding: float = 0.0
    """What the widening has added to the gap."""


def is_solved(batch: Iterable[Bounds]) -> bool:
    """Whether the duality gap of every problem is within its tolerance."""
    return all(bounds.upper - bounds.lower <= bounds.allowed for bounds in batch)


def has_converged(bounds: Bounds, in_float32: bool) -> bool:
    """For a whole or a restricted duality gap. Float32's rounding may keep either one open."""
    gap = bounds.upper - bounds.lower
    if in_float32 and gap <= _FLOAT32_SLACK * abs(bounds.lower):
        gap -= bounds.rounding * (1 + 1 / MEASURED_SAFETY)  # the allowance, and the error itself
    return gap <= bounds.allowed
