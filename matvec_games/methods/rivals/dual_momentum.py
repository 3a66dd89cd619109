"""Margin maximisation by dual acceleration."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ...game import Candidate, Game
from ...game.unit_game import UnitGame
from .._averages import Average
from ..protocol import BaseMethod


@dataclass(frozen=True)
class DualMomentum(BaseMethod):
    """Normalised gradient steps with momentum (Ji, Srebro and Telgarsky, 2021).

    On data of margin gamma and unit rows, t steps of two products leave the margin short by
    O(ln n ln t / (gamma t^2)). The weighted mean of its y is the source's dual iterate, and gives
    the lower bound. It always starts from x = 0.
    """

    name: ClassVar[str] = "dual-momentum"

    def iterate(self, game: Game) -> Iterator[Candidate]:
        A, ledger = UnitGame(game), game.ledger
        x, average = 0 * game.start_x, Average(ledger)
        for t in itertools.count():
            scores = A.matvec(x)
            y, _ = game.row_set.softmax(scores, ledger)
            gradient = A.rmatvec(y)
            yield A.candidate(x, scores, y, gradient)
            x = ledger.add(x, -1, gradient)
            if t:
                y_mean, gradient_mean = average.add(y, gradient, weight=t)
                yield A.candidate(None, None, y_mean, gradient_mean)
                x = ledger.add(x, -t / 2, gradient_mean)
