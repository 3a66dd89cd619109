"""The plain way to solve a black box: read it out, and solve the stored matrix."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._validation import require_integer
from ...game import Candidate, Game
from ..plan import plan
from ..protocol import BaseMethod, Needs, any_costs
from .reading import Reader, fits


@dataclass(frozen=True)
class ReadOut(BaseMethod):
    """Ask for every row or every column, whichever are fewer, and solve the stored matrix.

    It takes min(n, d) products, one for a first bound, and the certificate's. It is the baseline
    that a method on products must beat.

    Attributes:
        memory: The most bytes for the matrix, at 8 an entry. A larger one is refused.
    """

    name: ClassVar[str] = "read-out"
    needs: ClassVar[Needs] = Needs(costs=any_costs)
    memory: int = 1 << 32

    def __post_init__(self) -> None:
        require_integer("memory", self.memory, 1)

    def check(self, game: Game) -> None:
        super().check(game)
        if not fits(game, self.memory):
            needed = 8 * math.prod(game.oracle.shape)
            raise ValueError(f"read-out needs {needed:,} bytes; pass ReadOut(memory=...) with that")

    def iterate(self, game: Game) -> Iterator[Candidate]:
        reader = Reader(game)
        with game.oracle.listening(reader.take_down):
            first = game.candidate(None, None, game.start_y, game.rmatvec(game.start_y))
        yield first
        yield from reader.finish(plan)
