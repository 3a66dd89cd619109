"""The kernel matrices of several sets of samples, along the diagonal of one matrix."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from ..._compiled import kernel
from ..._types import Array, Vector
from ...rounding import gamma_n
from ..base import Oracle, flat_vector
from .oracle import KernelOracle


@kernel
def _add_products(K: Array, members: Array, Q: Array, out: Array) -> None:
    for block in range(len(members)):
        own, sums = members[block], out[block]
        for i in np.flatnonzero(Q[block]):
            row, weight = K[own[i]], Q[block, i]
            for j in range(own.size):
                sums[j] += weight * row[own[j]]


class KernelBlocks(Oracle):
    """Block k is K[members[k]][:, members[k]]. All read one K, which is held during a solve."""

    def __init__(self, whole: KernelOracle, members: Array) -> None:
        self._whole, self._members = whole, members.astype(np.uint32)
        assert whole.traits.row_norms is not None
        self.traits = replace(
            whole.traits,
            shape=(members.size, members.size),
            cost=members.size * members.shape[1],
            row_norms=whole.traits.row_norms[members.ravel()],
            gram_signs=np.ones(members.size),
            entry_error=whole.error + gamma_n(members.shape[1]),
            precise=None,
            diagonal_blocks=self._members,
        )

    def in_use(self) -> AbstractContextManager[object]:
        return self._whole.held_whole()

    def matvec(self, x: Vector) -> Vector:
        out = np.zeros(self._members.shape)
        with self._whole.held_whole() as K:
            _add_products(K, self._members, flat_vector(x, out.size).reshape(out.shape), out)
        return out.ravel()

    def rmatvec(self, y: Vector) -> Vector:
        return self.matvec(y)

    def entries(self) -> KernelOracle:
        return self._whole
