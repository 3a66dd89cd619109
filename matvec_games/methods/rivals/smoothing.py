"""Nesterov's smoothing."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ...game import Candidate, Game
from ...game.unit_game import UnitGame
from .._averages import Average
from ..paper.stages import accuracies, first_pair
from ..protocol import BaseMethod


@dataclass(frozen=True)
class Smoothing(BaseMethod):
    """Accelerated gradient descent on the softmax of A @ x (Nesterov, 2005).

    A gap of eps takes at most 4 R sqrt(ln n / 2) / eps steps of two products. This is the form
    with one projection a step; under `rtol` it restarts from its last point as eps falls.
    """

    name: ClassVar[str] = "smoothing"

    def iterate(self, game: Game) -> Iterator[Candidate]:
        A, ledger, rows = UnitGame(game), game.ledger, game.row_set
        yield from first_pair(A)
        x, Ax = game.start_x, A.matvec(game.start_x)
        for eps in accuracies(A):
            temperature = eps / (2 * rows.entropy_range)
            v, Av, average = x, Ax, Average(ledger)
            for t in itertools.count():
                share = 2 / (t + 2)
                logits = ledger.multiply(1 / temperature, ledger.mix(Ax, share, Av))
                y, _ = rows.softmax(logits, ledger)
                gradient = A.rmatvec(y)
                v = ledger.to_ball(ledger.add(v, -temperature / share, gradient))
                Av = A.matvec(v)
                x, Ax = ledger.mix(x, share, v), ledger.mix(Ax, share, Av)
                yield A.candidate(v, Av, y, gradient)
                yield A.candidate(x, Ax, *average.add(y, gradient, weight=t + 1))
                if game.upper - game.lower <= eps * A.unit:
                    break
