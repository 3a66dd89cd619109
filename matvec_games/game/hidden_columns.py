"""Whether a kernel's entries have the digits to show that no direction separates."""

import numpy as np

from .._types import Array, Vector
from ..oracles import as_oracle
from ..rounding import UNIT
from .columns import units_of_rows
from .game import Game

_HIDDEN = 1e-3  # of the longest column: squaring leaves a shorter one too few digits
_RESOLVED = 1e-2  # of the samples' spread: a margin below this is what counts as none


def doubtful_in_kernel(game: Game, y: Vector, floor: float) -> Array | None:
    """None if y proves the value 0. Otherwise the columns to blame, as far as they are known."""
    traits, q = game.oracle.traits, game.problem.space.adjoint_as_x(y, y)
    samples = game.oracle.entries().samples if traits.has_entries else None
    if samples is None:
        return None if floor <= _RESOLVED * _spread(game) else np.zeros(0, int)
    oracle = as_oracle(samples)
    units = units_of_rows(oracle.row_view(), np.ones(q.size))
    sizes = units.spread if game.oracle.entries().ignores_offsets else units.size
    moments = oracle.rmatvec(q) - units.offset * q.sum() * (game.y_cost.balance is not None)
    columns = units.unbalanced(moments, 4 * UNIT)
    columns = columns[units.spread[columns] < _HIDDEN * sizes.max()]
    return columns if columns.size else None


def _spread(game: Game) -> float:
    """About the samples' distance from their mean; without an intercept, from 0."""
    if (signs := game.y_cost.balance) is None:
        return game.scale or np.inf
    probe = np.random.default_rng(signs.size).standard_normal(signs.size)
    probe -= signs * (signs @ probe) / signs.size
    with game.oracle.ledger.stage("checks"), game.oracle.proving():
        length = game.problem.space.adjoint_length(probe, game.oracle.rmatvec(probe))
    return length / float(np.linalg.norm(probe))
