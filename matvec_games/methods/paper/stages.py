"""Accuracy schedules for methods whose parameters depend on the accuracy sought."""

from collections.abc import Iterator

from ...game import Candidate
from ...game.unit_game import UnitGame

_SHRINK, _LAST_SHRINK = 4, 0.9
_VALUE_KNOWN = 0.9  # a relative duality gap at which the value is known well enough to set a target
_TOWARDS_UPPER = 0.2  # the lower bound is usually the nearer to the value
_LEAST_TARGET = 1e-9  # for unit rows; a smaller one is approached in stages
_FINEST, _FINEST_UNDER_ROUNDING = 1e-14, 1e-6  # the second where rounding hides the target anyway


def first_pair(A: UnitGame) -> Iterator[Candidate]:
    """Give the game a finite gap to plan from, if it has none yet."""
    if A.game.lower == float("-inf"):
        y = A.game.start_y
        with A.ledger.stage("setup"):
            pair = A.candidate(None, None, y, A.rmatvec(y))
        yield pair


def accuracies(A: UnitGame) -> Iterator[float]:
    """The duality gap, for unit rows, that each stage should reach.

    A stated eps is aimed at directly. A relative tolerance is not known in advance, so short
    stages first find the value roughly.
    """
    game = A.game
    while True:
        gap, target = game.upper - game.lower, game.target()
        reachable = target >= _LEAST_TARGET * A.unit
        direct = game.tolerance.eps is not None and reachable and target < gap
        accuracy = target if direct or target < gap < _SHRINK * target else gap / _SHRINK
        if not direct and reachable and gap < _VALUE_KNOWN * -game.lower:
            accuracy = min(game.target(game.lower + _TOWARDS_UPPER * gap), _LAST_SHRINK * gap)
        is_hidden = target < game.resolution(game.start_y)
        if accuracy < (_FINEST_UNDER_ROUNDING if is_hidden else _FINEST) * A.unit:
            return
        yield min(accuracy / A.unit, 1.0)


def is_over(A: UnitGame, accuracy: float) -> bool:
    """Whether a stage has reached its accuracy, or has revealed a target far beyond it."""
    game = A.game
    gap, aim = game.upper - game.lower, accuracy * A.unit
    has_finer_target = (
        gap < _VALUE_KNOWN * -game.lower and _LEAST_TARGET * A.unit <= game.target() < aim / _SHRINK
    )
    return gap <= aim or has_finer_target
