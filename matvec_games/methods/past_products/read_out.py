"""The plain way to solve a black box: read it out, and solve the stored matrix."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from ..._validation import require_integer
from ...game import Candidate, Feature, Game
from ..on_rows.stored import on_stored_rows
from ..protocol import BaseMethod, Needs
from .notebook import Notebook
from .trend import Trend

USUAL_MEMORY = 1 << 29
_MOST = 1.5  # times min(n, d): half of a method's products are on the short side, and are not lost
_SPARE = 2  # products beyond that, which with the checks and the certificate stay within 10


class _ReadNow(Exception):
    pass


def fits(game: Game, memory: int) -> bool:
    n, d = game.oracle.shape
    return 8 * n * d <= memory and not game.oracle.traits.is_gram


@dataclass(frozen=True)
class ReadOut(BaseMethod):
    """Ask for every row or every column, whichever are fewer, and solve the stored matrix.

    It takes min(n, d) products, one for a first bound, and the certificate's. It is the baseline
    that a method on products must beat.

    Attributes:
        memory: The most bytes for the matrix, at 8 an entry. A larger one is refused.
    """

    name: ClassVar[str] = "read-out"
    needs: ClassVar[Needs] = Needs(frozenset(Feature) - {Feature.gram})
    memory: int = 1 << 32

    def __post_init__(self) -> None:
        require_integer("memory", self.memory, 1)

    def check(self, game: Game) -> None:
        super().check(game)
        if not fits(game, self.memory):
            needed = 8 * math.prod(game.oracle.shape)
            raise ValueError(f"read-out needs {needed:,} bytes; pass ReadOut(memory=...) with that")

    def iterate(self, game: Game) -> Iterator[Candidate]:
        notebook = Notebook(game)
        with game.oracle.listening(notebook.take_down):
            first = game.candidate(None, None, game.start_y, game.rmatvec(game.start_y))
        yield first
        yield from _finish(game, notebook)


def _finish(game: Game, notebook: Notebook) -> Iterator[Candidate]:
    game.announce(ReadOut.name)
    with game.ledger.stage("reading out"):
        matrix = yield from notebook.read_out()
    del notebook
    if game.oracle.noise:
        yield from _finish_noisy(game, game.on_copy(matrix, share_claims=False))
    else:
        yield from on_stored_rows(game.on_copy(matrix))


def _finish_noisy(game: Game, copy: Game) -> Iterator[Candidate]:
    """The copy's bounds leave out the noise, so real products are asked about its answer."""
    for candidate in on_stored_rows(copy):
        copy.observe(candidate)
        if copy.upper - copy.lower <= max(game.target(copy.lower) / 4, game.oracle.noise / 4):
            break
        yield Candidate()
    x, y = copy.state.claims.x, copy.state.claims.y
    scores = None if x is None else game.problem.forward(x)
    yield game.candidate(x, scores, y, None if y is None else game.problem.adjoint(y))


def until_reading_pays(game: Game, steps: Iterator[Candidate]) -> Iterator[Candidate]:
    """Run a method, but read A out instead as soon as that is the cheaper way to the end."""
    oracle, notebook, width = game.oracle, Notebook(game), game.oracle.traits.block
    trend, most = (
        Trend(game, notebook.side / width),
        _MOST * notebook.side + _SPARE + oracle.used - 1,
    )

    def admit(products: int) -> None:
        room = most - oracle.used - products
        if notebook.missing_at_most > room and room < notebook.missing <= oracle.remaining:
            raise _ReadNow

    with suppress(_ReadNow), oracle.listening(notebook.take_down), oracle.asking_first(admit):
        for candidate in steps:
            yield candidate
            foreseen = trend.calls_left() * width
            if foreseen > notebook.side / 4 and notebook.missing <= min(foreseen, oracle.remaining):
                break
    del steps
    if notebook.missing <= oracle.remaining:
        yield from _finish(game, notebook)
