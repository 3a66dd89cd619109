"""Predictive regret matching+, the usual choice for large zero-sum games."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from ..._types import Vector
from ...game import Candidate, Game
from ...ledger import Ledger
from .._averages import Average
from ..protocol import BaseMethod, Needs, on_simplices, papers_game


@dataclass(frozen=True)
class RegretMatching(BaseMethod):
    """Predictive regret matching+ (Farina, Kroer and Sandholm, 2021).

    The players alternate, and step t has weight t^2 in the average. The gap after t steps of two
    products is of the order of the payoffs' spread times (sqrt(n) + sqrt(d)) / sqrt(t), and is
    usually far smaller. A warm start is only the first move. On the unit ball, x follows the
    regularised leader with the same prediction, and with AdaGrad's steps.
    """

    name: ClassVar[str] = "regret-matching"
    needs: ClassVar[Needs] = Needs(
        costs=lambda problem: papers_game(problem) or on_simplices(problem)
    )

    def iterate(self, game: Game) -> Iterator[Candidate]:
        ledger, x, y = game.ledger, game.start_x, game.start_y
        x_regrets, y_regrets = np.zeros(x.size), np.zeros(y.size)
        scores, average = game.matvec(x), Average(ledger)
        leader = _RegularisedLeader(x, ledger)
        for step in count(1):
            y_regrets, y = _respond(y_regrets, y, scores, ledger)
            gradient = game.rmatvec(y)
            if not game.x_cost.is_mixture:
                x = leader.respond(gradient, step)
            else:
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
    predicted = np.maximum(regrets + latest, 0)
    ledger.elementwise(regrets.size, 6)
    ledger.reduction(regrets.size)
    return regrets, predicted / total if (total := predicted.sum()) > 0 else strategy


class _RegularisedLeader:
    def __init__(self, start: Vector, ledger: Ledger) -> None:
        self._ledger, self._start, self._squared_errors = ledger, start, 0.0
        self._total = self._last = np.zeros(start.size)

    def respond(self, gradient: Vector, weight: float) -> Vector:
        ledger = self._ledger
        self._squared_errors += (weight * ledger.norm(ledger.add(gradient, -1, self._last))) ** 2
        self._total, self._last = ledger.add(self._total, weight, gradient), gradient
        predicted = ledger.add(self._total, weight + 1, gradient)
        return ledger.to_ball(
            ledger.add(self._start, -1 / (self._squared_errors**0.5 or 1.0), predicted)
        )
