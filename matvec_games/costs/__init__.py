"""Convex costs. Any object with `value`, `conjugate` and `prox` is one too."""

from .ball import Ball
from .box import Box
from .conjugate import Conjugate
from .group_l1 import GroupL1
from .hinge import Hinge, SquaredHinge
from .huber import Huber
from .l1 import L1
from .logistic import Logistic
from .simplex import Max, Simplex
from .squares import Squares
from .stack import Stack

__all__ = [
    "L1",
    "Ball",
    "Box",
    "Conjugate",
    "GroupL1",
    "Hinge",
    "Huber",
    "Logistic",
    "Max",
    "Simplex",
    "SquaredHinge",
    "Squares",
    "Stack",
]
