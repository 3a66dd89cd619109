"""When a gap counts as closed."""

import math
from dataclasses import dataclass

ZERO_FLOOR = 1e-9
"""A relative tolerance can never confirm a value of 0. Below this share of the data's size, a
value counts as 0."""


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
