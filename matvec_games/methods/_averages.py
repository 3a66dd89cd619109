"""Running averages of iterates, whose products average with them at no cost."""

import numpy as np

from .._types import Vector
from ..game import Game
from ..ledger import Ledger


class Average:
    """The weighted mean of tuples of vectors."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._weight = ledger, 0.0
        self._means: list[Vector] = []

    def add(self, *vectors: Vector, weight: float = 1.0) -> list[Vector]:
        self._weight += weight
        share, old = weight / self._weight, self._means or vectors
        self._means = [self._ledger.mix(a, share, b) for a, b in zip(old, vectors, strict=True)]
        return self._means


def starting_logits(game: Game) -> Vector:
    """A warm y is blended with the centre, since entropy could never revive a zero."""
    return np.log(0.99 * game.start_y + 0.01 * game.row_set.centre())


class ShortestMixture:
    """The y with the shortest A.T @ y on the segment from the last such y to each new one."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._best: tuple[Vector, Vector] | None = None

    def add(self, y: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        ledger, (old_y, old) = self._ledger, self._best or (y, gradient)
        change = ledger.add(gradient, -1, old)
        squared = ledger.dot(change, change)
        share = min(max(-ledger.dot(old, change) / squared, 0.0), 1.0) if squared else 0.0
        self._best = ledger.mix(old_y, share, y), ledger.mix(old, share, gradient)
        return self._best
