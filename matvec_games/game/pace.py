"""The one measure of progress, behind every stall and every hand-over."""

import math


class Pace:
    """How a gap has fallen as something was spent: steps, products or work, but never time.

    A gap counts as progress once it is below `share` times the last one that did.
    """

    def __init__(self, share: float = 0.5, spent: float = 0.0) -> None:
        self.share, self.gap = share, math.inf
        self.spent = self.improved_at = spent
        self._seen: list[tuple[float, float]] = []
        self._middle = 0

    def record(self, gap: float, spent: float | None = None) -> "Pace":
        """`spent` is the total so far; without it, this is one more step."""
        self.spent = self.spent + 1 if spent is None else spent
        if gap < self.share * self.gap:
            self.gap, self.improved_at = gap, self.spent
        if math.isfinite(gap) and not (self._seen and self.spent < 1.01 * self._seen[-1][0]):
            self._seen.append((self.spent, max(gap, 1e-300)))
        return self

    @property
    def idle(self) -> float:
        """What has been spent since the last progress."""
        return self.spent - self.improved_at

    def later_half(self) -> tuple[float, float]:
        """What the later half of the run spent, and the factor by which the gap fell in it."""
        seen = self._seen
        if not seen:
            return 0.0, 1.0
        while self._middle < len(seen) - 2 and seen[self._middle][0] < self.spent / 2:
            self._middle += 1
        return seen[-1][0] - seen[self._middle][0], seen[self._middle][1] / seen[-1][1]

    def still_needed(self, target: float) -> float:
        """What reaching the target will take, if the gap goes on falling as in the later half."""
        spent, fall = self.later_half()
        if not (fall > 1 and spent > 0):
            return math.inf
        return math.log(max(self._seen[-1][1] / max(target, 1e-300), 1)) * spent / math.log(fall)
