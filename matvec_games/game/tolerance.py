"""When a gap counts as closed."""

import math
from dataclasses import dataclass

from .payoffs import Payoffs

ZERO_FLOOR = 1e-9
"""A relative tolerance can never confirm a value of 0. Below this share of the data's size, a
value counts as 0."""

_LEAST_TARGET = 0.1  # of the allowed gap, however much of that rounding takes


@dataclass(frozen=True)
class Tolerance:
    eps: float | None
    rtol: float | None
    of_spread: float = 0.0
    """For a zero-sum game: a share of the difference between the largest and least payoffs."""

    def at(self, lower: float, spread: float = 0.0) -> float:
        """The largest gap that counts as solved."""
        relative = (self.rtol or 0.0) * abs(lower) if math.isfinite(lower) else 0.0
        return max(self.eps or 0.0, relative, self.of_spread * spread)


class Goal:
    """The tolerance, with what real products have shown about it. Only the verdict writes here."""

    def __init__(self, tolerance: Tolerance, payoffs: Payoffs) -> None:
        self.tolerance, self._payoffs = tolerance, payoffs
        self.forget()

    def forget(self) -> None:
        self.rounding = 0.0
        """What rounding added to the gap in the last proof."""
        self.floor = 0.0
        """The gap that counts as none, while the bounds enclose 0."""
        self.wider_radius = 1.0
        """A restricted gap is aimed at over this many radii, where more digits cost little."""

    def allowed(self, lower: float, batch: int = 1) -> float:
        """The gap that counts as solved. A member of a batch has its share of `eps`."""
        tolerance, payoffs = self.tolerance, self._payoffs
        if tolerance.of_spread and payoffs.largest and payoffs.are_equal:
            return max(tolerance.at(lower), payoffs.rounding + self.rounding)
        return max(tolerance.at(batch * lower, payoffs.spread) / batch, self.floor)

    def is_swamped(self, lower: float) -> bool:
        """Whether rounding leaves a method no gap to aim at."""
        return self.rounding > (1 - _LEAST_TARGET) * self.allowed(lower)

    def target(self, lower: float, batch: int = 1) -> float:
        """The gap for a method to aim at, which leaves room for the proof's rounding."""
        allowed = self.allowed(lower, batch)
        return max(allowed - self.rounding / batch, _LEAST_TARGET * allowed)
