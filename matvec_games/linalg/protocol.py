"""The one interface that every linear solver offers and builds on."""

from typing import Protocol

from .._types import Vector
from ..ledger import Ledger
from ..rounding import gamma_n


class LinearSolver(Protocol):
    """A solver for (G + shift I) x = b, where G is its own positive semidefinite matrix."""

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        """Return an x within `tolerance` of the solution, as a share of its length.

        Both are measured in the norm of G + shift I (Definition 2.1).
        """


class NotConverging(ArithmeticError):
    """An iteration's residual has stopped falling, so its preconditioner does not fit."""

    def __init__(self, stage: str, x: Vector) -> None:
        super().__init__(f"the {stage} iterations stopped converging; use a better preconditioner")
        self.stage, self.x = stage, x


class Residuals:
    """Stops a loop on what it measures: |r|^2 / shift bounds the squared error from above."""

    def __init__(self, b: Vector, shift: float, tolerance: float, ledger: Ledger) -> None:
        self._b, self._ledger = b, ledger
        self._allowed = shift * max(tolerance, gamma_n(0)) ** 2
        self._best, self.since_halved = float("inf"), 0

    def suffice(self, x: Vector, residual: Vector) -> bool:
        ledger = self._ledger
        # x . (b + r) = 2 b . x - x . M x is at most the solution's squared length.
        squared, length = ledger.independently(
            lambda: ledger.dot(residual, residual),
            lambda: ledger.dot(x, ledger.add(self._b, 1, residual)),
        )
        self.since_halved += 1
        if squared < self._best / 4:
            self._best, self.since_halved = squared, 0
        return squared <= self._allowed * max(length, 0.0)
