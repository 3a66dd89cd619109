"""Accuracy schedules for methods whose parameters depend on the accuracy sought."""

from collections.abc import Iterator

from ...game import Candidate
from ...game.unit_game import UnitGame

_SHRINK, _LAST_SHRINK = 4, 0.9
_REVEALED = (
    0.9  # of the lower bound: a smaller gap tells the value well enough to aim at the target
)
_TOWARDS_UPPER = 0.2  # the lower bound is usually the nearer to the value
_FINEST, _FINEST_IN_VAIN = 1e-14, 1e-6  # the second where rounding hides the target anyway


def first_pair(A: UnitGame) -> Iterator[Candidate]:
    """Give the game a finite gap to plan from, if it has none yet."""
    if A.game.lower == float("-inf"):
        y = A.game.start_y
        with A.ledger.stage("setup"):
            pair = A.candidate(None, None, y, A.rmatvec(y))
        yield pair


def accuracies(A: UnitGame) -> Iterator[float]:
    """The gap, for unit rows, that each stage should reach.

    A stated eps is aimed at directly. A relative tolerance is not known in advance, so short
    stages first find the value roughly.
    """
    game = A.game
    while True:
        gap, target = game.upper - game.lower, game.target()
        reachable = target >= 1e-9 * A.unit
        direct = game.tolerance.eps is not None and reachable and target < gap
        accuracy = target if direct or target < gap < _SHRINK * target else gap / _SHRINK
        if not direct and reachable and gap < _REVEALED * -game.lower:
            accuracy = min(game.target(game.lower + _TOWARDS_UPPER * gap), _LAST_SHRINK * gap)
        in_vain = target < game.resolution(game.start_y)
        if accuracy < (_FINEST_IN_VAIN if in_vain else _FINEST) * A.unit:
            return
        yield min(accuracy / A.unit, 1.0)


def is_over(A: UnitGame, accuracy: float) -> bool:
    """Whether a stage has reached its accuracy, or has revealed a target far beyond it."""
    game = A.game
    gap, aim = game.upper - game.lower, accuracy * A.unit
    is_revealed = gap < _REVEALED * -game.lower and 1e-9 * A.unit <= game.target() < aim / _SHRINK
    return gap <= aim or is_revealed
