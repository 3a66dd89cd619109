"""Nemirovski's mirror prox, the yardstick."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._types import Vector
from ...game import Candidate, Game
from ...game.unit_game import UnitGame
from .._averages import Average, starting_logits
from ..protocol import BaseMethod


def both_products(A: UnitGame, x: Vector, y: Vector) -> list[Vector]:
    """A @ x and A.T @ y, which take one round together."""
    return A.ledger.independently(lambda: A.matvec(x), lambda: A.rmatvec(y))


def extragradient(game: Game, *, lazy: bool) -> Iterator[Candidate]:
    """Mirror prox; or, with `lazy`, dual extrapolation, which projects a running sum."""
    A, ledger, rows = UnitGame(game), game.ledger, game.rows
    weight = math.sqrt(2 * rows.entropy_range)  # balances the two players' terms in the bound
    x = x_sum = game.start_x
    logits, average = starting_logits(game), Average(ledger)
    while True:
        y, logs = rows.softmax(logits, ledger)
        scores, gradient = both_products(A, x, y)
        yield A.candidate(x, scores, y, gradient)
        x_mid = ledger.to_ball(ledger.add(x, -1 / weight, gradient))
        y_mid, _ = rows.softmax(ledger.add(logs, weight, scores), ledger)
        scores, gradient = both_products(A, x_mid, y_mid)
        yield A.candidate(x_mid, scores, y_mid, gradient)
        yield A.candidate(*average.add(x_mid, scores, y_mid, gradient))
        x_sum = ledger.add(x_sum if lazy else x, -1 / weight, gradient)
        logits = ledger.add(logits if lazy else logs, weight, scores)
        x = ledger.to_ball(x_sum)


@dataclass(frozen=True)
class MirrorProx(BaseMethod):
    """Extragradient steps, Euclidean for x and entropic for y (Nemirovski, 2004).

    After t steps of four products, the averaged pair has a gap of at most R sqrt(2 ln n) / t, for
    rows of norm at most R. Beyond the source, the last iterates are offered as candidates too.
    """

    name: ClassVar[str] = "mirror-prox"

    def iterate(self, game: Game) -> Iterator[Candidate]:
        return extragradient(game, lazy=False)
