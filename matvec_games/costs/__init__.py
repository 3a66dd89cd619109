"""Convex costs. Any object with `value`, `prox` and, for a proof, `conjugate` is one too."""

from . import algebra  # noqa: F401
from .ball import Ball
from .box import Box
from .composed import Composed, Sum, TotalVariation
from .conjugate import Conjugate
from .group_l1 import GroupL1
from .hinge import Hinge, SquaredHinge
from .huber import Huber
from .l1 import L1
from .linear import Linear
from .logistic import Logistic
from .poisson import Poisson
from .simplex import Max, Simplex
from .squares import Squares
from .stack import Stack

__all__ = [
    "L1",
    "Ball",
    "Box",
    "Composed",
    "Conjugate",
    "GroupL1",
    "Hinge",
    "Huber",
    "Linear",
    "Logistic",
    "Max",
    "Poisson",
    "Simplex",
    "SquaredHinge",
    "Squares",
    "Stack",
    "Sum",
    "TotalVariation",
]
