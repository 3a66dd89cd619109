"""Methods that read a kernel matrix's entries."""

import math
from collections.abc import Iterator
from contextlib import nullcontext

from ...game import Candidate, Game
from ...oracles.kernels.oracle import KernelOracle
from ..inner import Solver
from .cache import whole_matrix
from .factored import by_factoring, fits_whole
from .small import FEW_SAMPLES, at_once
from .working_sets import WorkingSets

# Beyond so many samples, it is faster to compute only the rows that are used. That computes some
# entries up to three times, so it pays later where they are dear.
_MOST_HELD, _MOST_HELD_IF_DEAR = 1200, 2000
_BYTES_HELD = 32  # for each entry: K, the Hessian, a copy on the way to it, and a shrunk problem
_MOST_WORK = 2e10  # multiply-adds in one call, which no limit and no Ctrl-C can cut short


def most_held(entries: KernelOracle) -> int:
    """The most samples whose whole matrix is worth computing."""
    most, cost = _MOST_HELD_IF_DEAR if entries.are_dear else _MOST_HELD, entries.entry_cost
    own = 4 * cost // _BYTES_HELD  # n samples take as much room as 2 n own entries
    fitting = math.isqrt(entries.memory // _BYTES_HELD + own**2) - own
    return min(most, fitting, math.isqrt(int(_MOST_WORK / cost)))


def on_kernel(game: Game, on_rows: Solver) -> Iterator[Candidate]:
    """Working sets; but where they crawl, as on unscaled data, a factor of K may do better."""
    if game.problem.blocks > 1:
        yield from at_once(game)
        return
    if game.oracle.shape[0] <= FEW_SAMPLES and fits_whole(game):
        yield from at_once(game)
        yield from by_factoring(game, on_rows)
        return
    is_held = game.oracle.shape[0] <= most_held(game.oracle.entries())
    with whole_matrix(game.oracle) if is_held else nullcontext() as whole:
        if not (yield from WorkingSets(game, whole).iterate(patient=False)):
            return
    game.start_from_best()
    if not (yield from by_factoring(game, on_rows)):
        game.start_from_best()
        yield from WorkingSets(game).iterate(patient=True)
