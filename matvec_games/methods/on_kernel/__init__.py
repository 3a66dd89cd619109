"""Methods that read a kernel matrix's entries."""

import math
from collections.abc import Iterator

from ...game import Candidate, Game
from ...oracles.kernels.oracle import KernelOracle
from ..inner import Solver
from .factored import MOST_WORK, by_factoring, suits_factoring
from .small import FEW_SAMPLES, at_once
from .working_sets import WorkingSets

_MOST_HELD = 2000  # samples; beyond, it is faster to compute only the rows that are used
_BYTES_HELD = 32  # for each entry: K, the Hessian, and copies on the way to them
_PATIENCE = 40  # working sets


def most_held(entries: KernelOracle) -> int:
    """The most samples whose whole matrix is worth computing."""
    own = 4 * entries.entry_cost // _BYTES_HELD  # n samples take as much room as 2 n own entries
    fitting = math.isqrt(entries.memory // _BYTES_HELD + own**2) - own
    return min(_MOST_HELD, fitting, math.isqrt(int(MOST_WORK / entries.entry_cost)))


def on_kernel(game: Game, on_rows: Solver) -> Iterator[Candidate]:
    """SMO; but where that stops halving the gap, as on unscaled data, a factor of K."""
    n, is_batch = (
        game.oracle.shape[0],
        game.problem.is_soft_margin and game.problem.losses.count > 1,
    )
    is_held = not game.y_cost.is_mixture and n <= most_held(game.oracle.entries())
    if is_batch or is_held:
        yield from at_once(game)
        game.start_from_best()
    if is_batch:
        return
    if not ((is_held or n <= FEW_SAMPLES) and suits_factoring(game)):
        yield from WorkingSets(game).iterate(_PATIENCE)
        game.start_from_best()
    if not (yield from by_factoring(game, on_rows)):
        yield from WorkingSets(game).iterate(10 * _PATIENCE)
