"""Whether a kernel's entries have the digits to show that no direction separates."""

import numpy as np

from .._compiled import dot, norm
from .._types import Array, Matrix, Vector
from ..oracles import as_oracle
from ..oracles.base import Oracle
from ..oracles.kernels.sparse_tile import canonical
from ..rounding import UNIT
from .columns import units_of_rows
from .game import Game

_HIDDEN = 1e-3  # of the largest length: squaring leaves a smaller one too few digits
_RESOLVED = 1e-2  # of the samples' spread: however coarse the products, a larger margin counts


def doubtful_in_kernel(game: Game, y: Vector, floor: float) -> Array | None:
    """None if y proves the value 0. Otherwise the columns to blame, as far as they are known."""
    oracle, ones = game.oracle, np.ones(y.size)
    signs = game.problem.space.adjoint_as_x(ones, ones)
    entries = oracle.entries() if oracle.traits.has_entries else None
    if entries is None or callable(entries.kernel.kind):
        return None if _is_resolved(game, y, signs, floor) else np.zeros(0, int)
    kernel, samples = entries.kernel, as_oracle(entries.samples)
    if not (kernel.gamma and (kernel.degree or kernel.kind == "rbf")):
        return None  # every sample has the same features
    if _has_twins(entries.samples, signs):
        return None
    units = units_of_rows(samples.row_view(), ones)
    longest = (units.spread if kernel.kind == "rbf" else units.size).max()
    is_resolved = _is_resolved(game, y, signs, floor)
    hidden = np.flatnonzero(units.spread > 0)
    hidden = hidden[units.spread[hidden] < _HIDDEN * longest] if is_resolved else hidden
    if kernel.kind == "poly" and kernel.degree == 1:  # the columns are the features, so ask them
        moments = samples.rmatvec(q := signs * y)
        if game.y_cost.balance is not None:
            moments -= units.offset * q.sum()
        hidden = np.intersect1d(hidden, units.unbalanced(moments, 4 * UNIT))
    return hidden if hidden.size else None


def always_separates(oracle: Oracle, signs: Vector) -> bool:
    """An rbf kernel separates any distinct samples, if only by a margin that no float can show."""
    entries = oracle.entries() if oracle.traits.has_entries else None
    is_rbf = entries is not None and entries.kernel.kind == "rbf" and entries.kernel.gamma > 0
    return is_rbf and not _has_twins(oracle.entries().samples, signs)


def _has_twins(samples: Matrix, signs: Vector) -> bool:
    """Whether some sample has both labels, so that no kernel separates them."""
    rows = canonical(samples)
    rows.eliminate_zeros()
    parts = (np.split(part, rows.indptr[1:-1]) for part in (rows.indices, rows.data))
    keys = [places.tobytes() + values.tobytes() for places, values in zip(*parts, strict=True)]
    return len(set(zip(keys, signs, strict=True))) > len(set(keys))


def _is_resolved(game: Game, y: Vector, signs: Vector, floor: float) -> bool:
    """Whether the samples' distance from their mean shows beside their distance from 0."""
    probe = np.random.default_rng(signs.size).standard_normal(signs.size)
    probe = signs * (probe - probe.mean())
    with game.oracle.ledger.stage("checks"), game.oracle.proving():
        length = game.problem.space.adjoint_length(probe, game.oracle.rmatvec(probe))
    spread = length / (norm(probe) or 1.0)
    return floor <= _RESOLVED * spread and _HIDDEN * dot(y, game.sizes.rows) <= spread
