"""The plain way to solve a black box: read it out, and solve the stored matrix."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._validation import require_integer
from ...game import Candidate, Feature, Game
from ..on_rows.stored import on_stored_rows
from ..protocol import BaseMethod, Needs
from .notebook import Notebook

USUAL_MEMORY = 1 << 29
_MOST = 1.5  # times min(n, d): half of a method's products are on the short side, and are not lost
_SPARE = 2  # products beyond that, which with the checks and the certificate stay within 10
_FIRST_LOOK = 3  # calls before the gap's trend is believed
_SMALL = 32  # calls; few games are solved in fewer, so reading out this little is not put off
_UNKNOWN_END = 0.7  # of a reading: a run whose end is not in sight after this much will cost more
_DOUBT = 2.0  # the trend must promise this many readings, since convergence speeds up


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
    oracle, notebook, trend = game.oracle, Notebook(game), _Trend(game)
    width = oracle.traits.block
    most = _MOST * notebook.side + _SPARE + oracle.used - 1

    def admit(products: int) -> None:
        if oracle.used + products + notebook.missing_at_most > most:
            if (
                oracle.used + products + notebook.missing > most
                and notebook.missing <= oracle.remaining
            ):
                raise _ReadNow

    try:
        with oracle.listening(notebook.take_down), oracle.asking_first(admit):
            for candidate in steps:
                yield candidate
                foreseen = trend.calls_left(notebook.side / width)
                if foreseen > notebook.side / width / 4 and foreseen > notebook.missing / width:
                    if notebook.missing <= oracle.remaining:
                        break
    except _ReadNow:
        pass
    del steps
    if notebook.missing <= oracle.remaining:
        yield from _finish(game, notebook)


class _Trend:
    """Foretells the calls that a run still needs, from how its gap has fallen."""

    def __init__(self, game: Game) -> None:
        self._game, self._first = game, game.oracle.used
        self._seen: list[tuple[float, float]] = []
        self._middle = 0

    def calls_left(self, reading: float) -> float:
        """`reading` is the calls that reading out takes from scratch."""
        game = self._game
        calls, gap = (
            (game.oracle.used - self._first) / game.oracle.traits.block,
            game.upper - game.lower,
        )
        if not math.isfinite(gap):
            return 0.0
        self._seen.append((calls, gap))
        while self._seen[self._middle][0] < calls / 2:
            self._middle += 1
        if calls < min(2 * _FIRST_LOOK, reading / 2):
            return 0.0
        if reading <= 2 * _SMALL:
            doubt = 1.0
        elif calls < _UNKNOWN_END * reading:
            return 0.0
        else:
            doubt = _DOUBT
        then, earlier = self._seen[max(0, min(self._middle, len(self._seen) - 2))]
        target = max(game.target(), 1e-300)
        if not (gap < earlier and calls > then):
            return math.inf
        return (
            math.log(max(gap / target, 1))
            * (calls - then)
            / math.log(earlier / max(gap, 1e-300))
            / doubt
        )
