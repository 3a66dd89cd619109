"""Takes a common offset out of stored samples, exactly, so that time stamps cost no digits."""

import numpy as np
import scipy.sparse as sp

from .._arrays import MOST_REWRITTEN, dense
from .._compiled import norm
from .._types import Vector
from ..oracles.adapt import SignedOracle
from ..oracles.base import Oracle
from ..oracles.black_box import stored_oracle
from .problem import Problem

_GLANCE = 8  # rows, which rule out nearly every matrix
_FAR = 1e4  # times the spread of the samples


def without_offset(problem: Problem) -> tuple[Oracle, Vector | None]:
    """With an intercept, moving every sample alike changes nothing but that intercept.

    Returns the oracle to solve on, and what has been taken from every sample.
    """
    meter, balance = problem.oracle, problem.y_cost.balance
    if balance is None or not (meter.traits.is_trusted and meter.traits.has_rows):
        return meter.source, None
    if (meter.traits.cost or 0) > MOST_REWRITTEN or not _may_be_far(meter.traits.row_norms):
        return meter.source, None
    view = meter.rows()
    sides = view.row_signs if problem.is_soft_margin else -balance * view.row_signs
    rows = np.linspace(0, sides.size - 1, _GLANCE).astype(int)
    taken = view.take(rows)
    used = np.unique(taken.nonzero()[1])
    few = sides[rows, None] * dense(taken[:, used])
    far = used[np.abs(few[0]) > _FAR * norm(np.ptp(few, axis=0))]
    if not far.size:
        return meter.source, None
    columns = sides[:, None] * dense(view.matrix[:, far])
    ratios = columns / columns[0]
    is_exact = ((ratios > 0.51) & (ratios < 1.99)).all(axis=0)  # in their differences
    if not is_exact.any():
        return meter.source, None
    offset = np.zeros(meter.shape[1])
    offset[far[is_exact]] = columns[0, is_exact]
    if view.is_sparse:
        ones = sp.csr_array(np.ones((sides.size, 1)))
        moved = sp.diags_array(sides) @ view.matrix - ones @ sp.csr_array(offset[None])
    else:
        moved = sides[:, None] * view.matrix - offset
    samples = stored_oracle(moved)
    return samples if problem.is_soft_margin else SignedOracle(samples, -balance), offset


def _may_be_far(norms: Vector | None) -> bool:
    """Far samples are all about as long."""
    return norms is not None and bool(np.ptp(norms) < 100 / _FAR * norms[0])
