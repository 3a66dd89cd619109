"""Runs a method on a game that another method has built, and that no driver watches."""

from collections.abc import Callable, Generator, Iterator

from .._types import Vector
from ..game import Candidate, Game
from ..game.pace import Pace

Solver = Callable[[Game], Iterator[Candidate]]

_PATIENCE = 60  # candidates in a row that leave the gap as it was


def solve_inside(
    inner: Game, solver: Solver, enough: Callable[[], float] | None = None
) -> Generator[Candidate, None, tuple[Vector | None, Vector | None]]:
    """Until the gap is within its target, or `enough()`. Returns the best x and y."""
    pace = Pace(1.0)
    for candidate in solver(inner):
        inner.observe(candidate)
        yield Candidate()
        gap = inner.upper - inner.lower
        if gap <= (enough or inner.target)() or pace.record(gap).idle > max(
            _PATIENCE, pace.improved_at
        ):
            break
    return inner.best_x, inner.best_y
