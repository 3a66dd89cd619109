"""How often a first-order method forms its bounds, which takes as long as a step."""

_SHARE = 0.02  # of the steps so far, between two claims


class Spacing:
    def __init__(self) -> None:
        self._steps = self._last = 0

    def is_due(self) -> bool:
        """Count a step."""
        self._steps += 1
        if is_due := self._steps - self._last > _SHARE * self._steps:
            self._last = self._steps
        return is_due
