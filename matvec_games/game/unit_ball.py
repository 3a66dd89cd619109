"""The column player's set in the paper's game."""

import math

import numpy as np

from .._compiled import norm
from .._types import Array, Vector
from ..ledger import Ledger
from .domain import Domain


class UnitBall(Domain):
    """The vectors of length at most 1. A best x is 0 or has length 1."""

    holds_origin = is_homogeneous = True

    def __init__(self, size: int) -> None:
        self.size = size

    def centre(self) -> Vector:
        return np.zeros(self.size)

    def support(self, scores: Vector) -> float:
        return norm(scores)

    def least(self, v: Vector, length: float, error: float) -> float:
        return -(length + error)

    def feasible(self, z: Vector) -> Vector:
        """Every point is taken for its direction, and `Problem.placed` fixes its length."""
        return z

    def prox(self, point: Vector, step: float, ledger: Ledger) -> Vector:
        return ledger.to_ball(point)

    def tangent(self, point: Vector, z: Vector, step: float, M: Array) -> Array:
        length = norm(point)
        return M if length <= 1 else (M - np.outer(z, z @ M)) / math.sqrt(length)
