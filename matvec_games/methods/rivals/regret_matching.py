"""Predictive regret matching+, the usual choice for large zero-sum games."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from ..._types import Vector
from ...game import Candidate, Feature, Game
from ...ledger import Ledger
from .._averages import Average
from ..protocol import BaseMethod, Needs


@dataclass(frozen=True)
class RegretMatching(BaseMethod):
    """Predictive regret matching+ (Farina, Kroer and Sandholm, 2021), for zero-sum games only.

    The players alternate, and step t has weight t^2 in the average. The gap after t steps of two
    products is of the order of the payoffs' spread times (sqrt(n) + sqrt(d)) / sqrt(t), and is
    usually far smaller. A warm start is only the first move.
    """

    name: ClassVar[str] = "regret-matching"
    needs: ClassVar[Needs] = Needs(frozenset({Feature.zero_sum}))

    def check(self, game: Game) -> None:
        if Feature.zero_sum not in game.problem.features:
            raise ValueError(f"{self.name} does not take the unit ball; it is for solve_zero_sum")
        super().check(game)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        ledger, x, y = game.ledger, game.start_x, game.start_y
        x_regrets, y_regrets = np.zeros(x.size), np.zeros(y.size)
        scores, average = game.matvec(x), Average(ledger)
        for step in count(1):
            y_regrets, y = _respond(y_regrets, y, scores, ledger)
            gradient = game.rmatvec(y)
            x_regrets, x = _respond(x_regrets, x, -gradient, ledger)
            scores = game.matvec(x)
            yield game.candidate(x, scores, y, gradient)
            yield game.candidate(*average.add(x, scores, y, gradient, weight=step**2))


def _respond(
    regrets: Vector, strategy: Vector, gains: Vector, ledger: Ledger
) -> tuple[Vector, Vector]:
    """Play in proportion to the regrets, as if the last ones will come again."""
    latest = gains - ledger.dot(strategy, gains)
    regrets = np.maximum(regrets + latest, 0)
    foreseen = np.maximum(regrets + latest, 0)
    ledger.elementwise(regrets.size, 6)
    ledger.reduction(regrets.size)
    return regrets, foreseen / total if (total := foreseen.sum()) > 0 else strategy
