"""Methods that read a kernel matrix's entries."""

from collections.abc import Iterator
from contextlib import nullcontext

from ...game import Candidate, Game
from ..inner import Solver
from .cache import whole_matrix
from .factored import by_factoring, fits_whole
from .small import at_once
from .working_sets import WorkingSets

_FEW_SAMPLES = 150  # so few are solved to the last digits
# Beyond so many samples, it is faster to compute only the rows that are used. That computes some
# entries up to three times, so it pays later where they are dear.
_MOST_HELD, _MOST_HELD_IF_DEAR = 1200, 2000
_BYTES_HELD = 32  # for each entry: K, the Hessian, a copy on the way to it, and a shrunk problem
_MOST_WORK = 2e10  # multiply-adds in one call, which no limit and no Ctrl-C can cut short


def _is_worth_holding(game: Game) -> bool:
    n, entries = game.oracle.shape[0], game.oracle.entries()
    needed = _BYTES_HELD * n * n + 8 * n * entries.entry_cost  # the second for the samples
    most = _MOST_HELD_IF_DEAR if entries.are_dear else _MOST_HELD
    return n <= most and needed <= entries.memory and n * n * entries.entry_cost <= _MOST_WORK


def on_kernel(game: Game, on_rows: Solver) -> Iterator[Candidate]:
    """Working sets; but where they crawl, as on unscaled data, a factor of K may do better."""
    if game.oracle.shape[0] <= _FEW_SAMPLES and fits_whole(game):
        yield from at_once(game)
        yield from by_factoring(game, on_rows)
        return
    with whole_matrix(game.oracle) if _is_worth_holding(game) else nullcontext() as whole:
        if not (yield from WorkingSets(game, whole).iterate(patient=False)):
            return
    game.start_from_best()
    if not (yield from by_factoring(game, on_rows)):
        game.start_from_best()
        yield from WorkingSets(game).iterate(patient=True)
