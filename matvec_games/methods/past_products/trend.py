"""Foretells the calls that a run still needs, from how its gap has fallen."""

import math

from ...game import Game
from ...game.tolerance import ZERO_FLOOR

_FIRST_LOOK = 6  # calls before any trend is believed
_SMALL = 64  # calls; few games are solved in fewer, so reading out this little is not put off
# Convergence speeds up as the span fills, so a slow start says little. These are the shares of a
# reading after which the trend is believed: while no margin has been found, and in other problems.
_NO_MARGIN_YET, _UNKNOWN_END = 0.35, 0.7
_STILL_FALLING = 2.0  # over the later half of the calls: the bound is not settling on a margin
_DOUBT = 2.0  # the trend must promise this many readings


class Trend:
    def __init__(self, game: Game, reading: float) -> None:
        """`reading` is the calls that reading out takes from scratch."""
        self._game, self._first, self._reading = game, game.oracle.used, reading
        self._seen: list[tuple[float, float]] = []
        self._middle = 0

    def calls_left(self) -> float:
        """0 while the trend cannot be trusted."""
        game, reading, is_ball = self._game, self._reading, self._game.columns.is_homogeneous
        calls = (game.oracle.used - self._first) / game.oracle.traits.block
        if not math.isfinite(gap := max(game.upper - game.lower, 1e-300)):
            return 0.0
        self._seen.append((calls, gap))
        while self._seen[self._middle][0] < calls / 2:
            self._middle += 1
        then, earlier = self._seen[max(0, min(self._middle, len(self._seen) - 2))]
        if calls < min(_FIRST_LOOK, reading / 2):
            return 0.0
        if reading <= _SMALL:
            target, doubt = game.target(), 1.0
        elif not is_ball:
            if calls < _UNKNOWN_END * reading:
                return 0.0
            target, doubt = game.target(), _DOUBT
        else:
            is_lost = game.upper >= 0 and earlier > _STILL_FALLING * gap
            if not is_lost or calls < _NO_MARGIN_YET * reading:
                return 0.0
            target, doubt = max(game.tolerance.eps or 0.0, ZERO_FLOOR * game.scale), 1.0
        if not (gap < earlier and calls > then):
            return math.inf
        fall = max(gap / max(target, 1e-300), 1)
        return math.log(fall) * (calls - then) / math.log(earlier / gap) / doubt
