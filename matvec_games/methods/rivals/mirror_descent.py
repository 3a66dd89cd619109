"""Simultaneous mirror descent and ascent."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._validation import require_positive
from ...game import Candidate, Game
from ...game.unit_game import UnitGame
from .._averages import Average, starting_logits
from ..protocol import BaseMethod


@dataclass(frozen=True)
class MirrorDescent(BaseMethod):
    """Both players step along their gradients (Nemirovski and Yudin; Beck and Teboulle, 2003).

    After t steps of two products the averaged pair has a gap of order R sqrt(ln n / t), up to a
    logarithm. The source fixes its step from a known t; here it is `step` / sqrt(t), so that the
    run can stop at any time.
    """

    name: ClassVar[str] = "mirror-descent"
    step: float = 2.0

    def __post_init__(self) -> None:
        require_positive("step", self.step)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        A, ledger, rows = UnitGame(game), game.ledger, game.row_set
        weight = math.sqrt(2 * rows.entropy_range)
        x, logits, average = game.start_x, starting_logits(game), Average(ledger)
        for t in itertools.count(1):
            y, logits = rows.softmax(logits, ledger)
            scores, gradient = A.products(x, y)
            yield A.candidate(x, scores, y, gradient)
            yield A.candidate(*average.add(x, scores, y, gradient))
            step = self.step / math.sqrt(t)
            x = ledger.to_ball(ledger.add(x, -step, gradient))
            logits = ledger.add(logits, step * weight, scores)
