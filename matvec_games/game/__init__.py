"""The problem, its error and tolerance, and the view of a run that methods get."""

from ..costs.row_set import RowSet
from .game import Game
from .released import Domain, Feature, UnitBall
from .softmax import Softmax, SoftmaxPoint
from .state import Candidate

__all__ = [
    "Candidate",
    "Domain",
    "Feature",
    "Game",
    "RowSet",
    "Softmax",
    "SoftmaxPoint",
    "UnitBall",
]
