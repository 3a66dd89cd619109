"""The problem, its players' domains and smoothings, and the view of a run that methods get."""

from .domain import Domain, Feature
from .game import Game
from .row_set import RowSet
from .softmax import Softmax, SoftmaxPoint
from .state import Candidate
from .unit_ball import UnitBall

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
