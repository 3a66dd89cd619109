"""A complex operator as a real one of twice the size."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .adapt import as_oracle
from .base import Oracle, require_matrix_shape
from .black_box import NO_ADJOINT
from .conversion import as_numpy


class _RealForm:
    def __init__(self, forward: Any, adjoint: Any, shape: tuple[int, int], kinds: Any) -> None:
        self._products, self._takes_real = (forward, adjoint), kinds
        self.shape = (2 * shape[0], 2 * shape[1])

    def _times(self, side: int, stacked: Array) -> Array:
        real, imaginary = np.split(stacked, 2)
        query = real if self._takes_real[side] else real + 1j * imaginary
        answer = np.asarray(as_numpy(self._products[side](query))).reshape(-1)
        is_real = self._takes_real[1 - side]
        return np.concatenate([answer.real, 0 * answer.real if is_real else answer.imag])

    def matvec(self, x: Array) -> Array:
        return self._times(0, x)

    def rmatvec(self, y: Array) -> Array:
        return self._times(1, y)


def real_form(A: Any, *, shape: tuple[int, int] | None = None, **declared: Any) -> Oracle:
    """A complex n x d operator as the real 2n x 2d operator [[Re A, -Im A], [Im A, Re A]].

    A vector holds its real parts and then its imaginary parts. One product costs one of A's.

    Args:
        A: A complex matrix or tensor, or an operator whose `rmatvec` is the conjugate transpose.
            An operator on real vectors, such as PyLops's `FFT(real=True)`, ignores the second
            half of x.
        shape: A's own shape, if A is a pair of functions `(matvec, rmatvec)`.
        **declared: Passed to `as_oracle`, such as `cost`, `noise` or `remember`.
    """
    if shape is not None and isinstance(A, tuple | list) and all(map(callable, A)):
        forward, adjoint = A
    elif hasattr(A, "matvec"):
        if not hasattr(A, "rmatvec"):
            raise TypeError(NO_ADJOINT)
        forward, adjoint, shape = A.matvec, A.rmatvec, A.shape
    else:
        matrix = as_numpy(A)
        matrix = matrix if sp.issparse(matrix) else np.asarray(matrix)
        require_matrix_shape(matrix.shape)
        parts = [[matrix.real, -1.0 * matrix.imag], [matrix.imag, matrix.real]]
        stacked = sp.block_array(parts, format="csr") if sp.issparse(matrix) else np.block(parts)
        return as_oracle(stacked, **declared)
    takes_real = (getattr(A, "real", False) is True, False)  # PyLops's flag for real transforms
    return as_oracle(
        _RealForm(forward, adjoint, require_matrix_shape(shape), takes_real), **declared
    )
