"""A complex operator as a real one of twice the size."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .._validation import require_integer
from .adapt import as_oracle
from .base import Oracle, require_matrix_shape
from .black_box import NO_ADJOINT, Functions, SigPyOperator, block_products
from .combined import OnBothParts
from .conversion import as_numpy, is_complex
from .protocol import OracleError

_COMPLEX_PARTS = (
    "A cannot take a complex vector; build each of its parts with a complex dtype, "
    "as in pylops.Restriction(n, kept, dtype=complex)"
)


class _RealForm:
    """Side 0 is x's and side 1 is y's. A side that is real ignores its second half."""

    def __init__(self, operator: Any, takes_blocks: bool) -> None:
        self._operator, (n, d) = operator, require_matrix_shape(operator.shape)
        self.shape = (2 * n, 2 * d)
        self._is_real = [getattr(operator, "real", False) is True, False]  # PyLops's flag
        if takes_blocks:
            self.matmat, self.rmatmat = self.matvec, self.rmatvec

    def _times(self, side: int, stacked: Array) -> Array:
        name = "r" * side + ("matvec" if stacked.ndim == 1 else "matmat")
        product, (real, imaginary) = getattr(self._operator, name), np.split(stacked, 2)
        try:
            answer = as_numpy(product(real if self._is_real[side] else real + 1j * imaginary))
        except TypeError as error:
            if "complex" not in str(error):
                raise
            # An operator between real and complex vectors need not take complex ones on both sides.
            is_mixed = not getattr(self._operator, "clinear", True)
            if not (is_mixed and np.iscomplexobj(answer := product(real))):
                raise OracleError(_COMPLEX_PARTS) from error
            self._is_real[side] = True
        answer = np.reshape(answer, (-1, *stacked.shape[1:]))
        is_real = self._is_real[1 - side]
        return np.concatenate([answer.real, 0 * answer.real if is_real else answer.imag])

    def matvec(self, x: Array) -> Array:
        return self._times(0, x)

    def rmatvec(self, y: Array) -> Array:
        return self._times(1, y)


def real_form(
    A: Any, *, shape: tuple[int, int] | None = None, like: Any = None, **declared: Any
) -> Oracle:
    """A complex n x d operator as the real 2n x 2d operator [[Re A, -Im A], [Im A, Re A]].

    A vector holds its real parts and then its imaginary parts. One product costs one of A's.

    Args:
        A: A complex matrix or tensor, or an operator whose `rmatvec` is the conjugate transpose.
            An operator on real vectors, such as PyLops's `FFT(real=True)`, ignores the second
            half of x; one that gives real vectors leaves the second half of A @ x at 0.
        shape: A's own shape, if A is a pair of functions `(matvec, rmatvec)`.
        like: For a pair of functions on tensors: a complex tensor of their dtype and device.
        **declared: Passed to `as_oracle`, such as `cost`, `block`, `noise` or `remember`.
    """
    require_integer("block", block := declared.get("block"), 1)
    A, takes_blocks = SigPyOperator.adapted(A), (block or 1) > 1
    if isinstance(A, tuple | list) and any(map(callable, A[:2])):
        if like is not None and "complex" not in str(getattr(like, "dtype", "")):
            raise TypeError("like must be a complex tensor or array, as A's vectors are")
        A, like = Functions(A, shape, like, takes_blocks), None
    if not hasattr(A, "matvec"):
        matrix = as_numpy(A)
        matrix = matrix if sp.issparse(matrix) else np.asarray(matrix)
        require_matrix_shape(matrix.shape)
        parts = [[matrix.real, -1.0 * matrix.imag], [matrix.imag, matrix.real]]
        stacked = sp.block_array(parts, format="csr") if sp.issparse(matrix) else np.block(parts)
        return as_oracle(stacked, like=like, **declared).declaring(is_real_form=True)
    if not hasattr(A, "rmatvec"):
        raise TypeError(NO_ADJOINT)
    stacked = _RealForm(A, takes_blocks and block_products(A) != "none")
    return as_oracle(stacked, like=like, **declared).declaring(is_real_form=True)


def on_complex_vectors(A: Any) -> Oracle:
    """The real form of whatever has come with complex data.

    An operator that says it is real may drop an imaginary part, so it is given each part in turn.
    """
    if isinstance(A, Oracle):
        if not A.traits.is_real_form:
            raise TypeError(
                "the data is complex, but A is a real oracle; wrap the operator with real_form, "
                "which takes the same settings as as_oracle"
            )
        return A
    if hasattr(A, "matvec") and hasattr(A, "dtype") and not is_complex(A):
        return OnBothParts(as_oracle(A))
    return real_form(A)
