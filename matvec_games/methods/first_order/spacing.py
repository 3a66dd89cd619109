"""How often a first-order method forms its bounds, which takes as long as a step."""

from ...game import Game
from ...game.pace import Pace

_OF_STEPS_TAKEN, _OF_STEPS_LEFT, _MOST = 0.1, 0.25, 20


class Spacing:
    """Seldom while the gap is far from its target, and at every step once it is near."""

    def __init__(self, game: Game) -> None:
        self._game, self._pace = game, Pace()
        self._steps = self._next = 0

    def is_due(self) -> bool:
        """Count a step."""
        self._steps += 1
        if self._steps < self._next:
            return False
        left = self._pace.record(self._game.gap, self._steps).still_needed(self._game.target())
        wait = min(1 + _OF_STEPS_TAKEN * self._steps, _OF_STEPS_LEFT * left, _MOST)
        self._next = self._steps + round(wait)
        return True
