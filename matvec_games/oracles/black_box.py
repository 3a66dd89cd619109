"""Other people's operators as oracles: inputs are copied for them, and answers are checked."""

import math
import sys
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._compiled import by_rows, dot
from .._types import Array, Matrix, Vector
from .._validation import require_positive
from .base import USE_REAL_FORM, Oracle, require_matrix_shape
from .conversion import as_numpy, like
from .dense import DenseOracle
from .frames import require_numeric_columns
from .protocol import OracleError
from .sparse import SparseOracle
from .stored import StoredOracle
from .traits import Traits
from .views import RowView

NO_ADJOINT = "A has no adjoint; give it an rmatvec(y) that returns A.T @ y"


def stored_oracle(matrix: Matrix) -> StoredOracle:
    require_numeric_columns(matrix)
    matrix = as_numpy(matrix)
    if sp.issparse(matrix):
        return SparseOracle(matrix)
    if np.ma.is_masked(matrix):
        raise ValueError("A has masked entries, which count as NaN; remove or fill them in")
    try:
        array = np.asarray(matrix)
    except ValueError as error:
        raise ValueError(f"A has no 2-D shape; give rows of one length ({error})") from None
    if array.dtype == object and array.ndim == 2:
        try:
            array = array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"A must hold real numbers ({error})") from None
    if array.ndim == 0 and array.dtype.kind not in "biuf":
        raise TypeError(
            "A must be an array, a sparse matrix, a pair of functions, or an object with shape, "
            f"matvec and rmatvec; not {type(matrix).__name__}"
        )
    return DenseOracle(array)


def block_products(operator: Any) -> str:
    """ "own", "none", or "library" for SciPy's and PyLops's, which may fall back on their parts.

    Both libraries always offer matmat, but its fallback sends columns that break people.
    """
    scipy_operators = sys.modules.get("scipy.sparse.linalg")
    if scipy_operators and isinstance(operator, scipy_operators.LinearOperator):
        if hasattr(operator, "_CustomLinearOperator__matmat_impl"):
            names = ("_CustomLinearOperator__matmat_impl", "_CustomLinearOperator__rmatmat_impl")
            return "own" if all(getattr(operator, name, None) for name in names) else "none"
        library = "scipy."
    elif any(kind.__module__.startswith("pylops.") for kind in type(operator).__mro__):
        library = "pylops."
    else:
        offered = all(callable(getattr(operator, name, None)) for name in ("matmat", "rmatmat"))
        return "own" if offered else "none"
    methods = (getattr(type(operator), name, None) for name in ("_matmat", "_rmatmat"))
    if all(method and not method.__module__.startswith(library) for method in methods):
        return "own"
    return "library" if type(operator).__module__.startswith(library) else "none"


class Functions:
    """Two plain functions as an operator. They get blocks only if a width is declared."""

    def __init__(self, functions: Any, shape: Any, template: Any, takes_blocks: bool) -> None:
        if len(functions) != 2 or not all(map(callable, functions)):
            raise TypeError("A must be a pair of functions, (matvec, rmatvec)")
        if shape is None:
            raise TypeError("functions need A's shape: as_oracle((matvec, rmatvec), shape=(n, d))")
        self.shape = shape
        self.matvec, self.rmatvec = (_converting(function, template) for function in functions)
        if takes_blocks:
            self.matmat, self.rmatmat = self.matvec, self.rmatvec


class SigPyOperator:
    """SigPy's operators are called like functions, on arrays of their `ishape`."""

    def __init__(self, operator: Any) -> None:
        self._forward, self._adjoint = operator, operator.H
        self.shape = math.prod(operator.oshape), math.prod(operator.ishape)

    @staticmethod
    def adapted(A: Any) -> Any:
        """Anything else is returned as it is."""
        is_one = callable(A) and hasattr(A, "ishape") and hasattr(A, "oshape")
        return SigPyOperator(A) if is_one and not hasattr(A, "matvec") else A

    def matvec(self, x: Array) -> Any:
        return self._forward(x.reshape(self._forward.ishape))

    def rmatvec(self, y: Array) -> Any:
        return self._adjoint(y.reshape(self._forward.oshape))


def _converting(function: Callable[[Any], Any], template: Any) -> Callable[[Array], Any]:
    return function if template is None else lambda query: function(like(template, query))


def _declared(operator: Any, name: str) -> float | None:
    value = getattr(operator, name, None)
    value = value() if callable(value) else value
    require_positive(f"the oracle's {name}", value, or_zero=True)
    return None if value is None else float(value)


def _checked(answer: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return a float64 copy of an answer, which its owner is then free to overwrite."""
    is_plain = type(answer) is np.ndarray and answer.dtype == np.float64 and answer.shape == shape
    if is_plain and answer.ndim == 1 and math.isfinite(dot(copy := answer.copy(), copy)):
        return copy
    try:
        answer = as_numpy(answer)
        is_sparse = not isinstance(answer, np.ndarray) and sp.issparse(answer)
        array = np.asarray(answer.toarray() if is_sparse else answer)
    except ValueError:
        raise OracleError(f"{name} returned a ragged shape; it must return {shape}") from None
    if array.dtype.kind == "c":
        raise OracleError(
            f"{name} returned complex numbers; {USE_REAL_FORM}, "
            "or return the real part if the rest is rounding"
        )
    if array.dtype.kind not in "biuf":
        raise OracleError(
            f"{name} returned {type(answer).__name__} of dtype {array.dtype}; "
            f"it must return real numbers of shape {shape}"
        )
    if array.size != math.prod(shape) or (len(shape) == 2 == array.ndim and array.shape != shape):
        raise OracleError(
            f"{name} returned shape {array.shape} where {shape} was expected; "
            "correct the function or the declared shape"
        )
    flat = by_rows(array.reshape(shape).T).reshape(-1)  # each answer of a block in one piece
    if not math.isfinite(dot(flat, flat)):
        if np.isfinite(flat).all():
            raise OracleError(f"{name} returned numbers whose squares overflow; rescale A")
        raise OracleError(f"{name} returned NaN or infinity; check the operator and its data")
    return flat.reshape(shape[::-1]).T


class BlackBoxOracle(Oracle):
    """Anything with shape, matvec and rmatvec. Its declared dtype is never trusted."""

    def __init__(self, operator: Any) -> None:
        if not callable(getattr(operator, "rmatvec", None)):
            raise TypeError(NO_ADJOINT)
        self._operator = operator
        self.traits = Traits(
            require_matrix_shape(getattr(operator, "shape", None)),
            cost=_declared(operator, "cost"),
            row_norm=_declared(operator, "row_norm"),
            has_blocks=block_products(operator) == "own",
            has_rows=callable(getattr(operator, "read_rows", None)),
            has_columns=callable(getattr(operator, "read_columns", None)),
        )

    def declaring(self, **traits: Any) -> Self:
        other = super().declaring(**traits)
        if (width := other.traits.per_call) == 1 or other.traits.has_blocks:
            return other
        if block_products(self._operator) == "none":
            raise TypeError(
                f"block={width} needs block products; give A a matmat(X) and an "
                "rmatmat(Y), which take the vectors as columns"
            )
        return other.declaring(has_blocks=True)

    def _ask(self, name: str, query: Array, length: int) -> Array:
        try:
            answer = getattr(self._operator, name)(np.array(query, dtype=np.float64))
        except OracleError:
            raise
        except Exception as error:
            if name.startswith("r") and _lacks_adjoint(error):
                raise OracleError(NO_ADJOINT) from error
            hint = f"; check it against A's shape {self.shape}" if "shape" in str(error) else ""
            if "Tensor" in str(error) and "ndarray" in str(error):
                hint = "; for functions on tensors, pass as_oracle((matvec, rmatvec), like=tensor)"
            if isinstance(error, MemoryError):
                hint = "; a lower memory= in the method's settings would leave it more"
            raise OracleError(f"{name} raised {type(error).__name__}: {error}{hint}") from error
        return _checked(answer, name, (length, *query.shape[1:]))

    def matvec(self, x: Vector) -> Vector:
        return self._ask("matvec", np.ravel(x), self.shape[0])

    def rmatvec(self, y: Vector) -> Vector:
        return self._ask("rmatvec", np.ravel(y), self.shape[1])

    def matmat(self, X: Array) -> Array:
        return (
            self._ask("matmat", X, self.shape[0]) if self.traits.has_blocks else super().matmat(X)
        )

    def rmatmat(self, Y: Array) -> Array:
        return (
            self._ask("rmatmat", Y, self.shape[1]) if self.traits.has_blocks else super().rmatmat(Y)
        )

    def _lent(self, name: str, shape: tuple[int, ...]) -> RowView:
        lent = stored_oracle(getattr(self._operator, name)())
        if lent.shape != shape:
            raise OracleError(f"{name} returned shape {lent.shape}; it must return {shape}")
        return lent.row_view()

    def row_view(self) -> RowView:
        return self._lent("read_rows", self.shape)

    def column_view(self) -> RowView:
        return self._lent("read_columns", self.shape[::-1])


def _lacks_adjoint(error: Exception) -> bool:
    # PyLops reaches for a wrapped operator, `Op`, when a subclass defines no _rmatvec.
    missing = isinstance(error, AttributeError) and error.name in ("Op", "_rmatvec")
    return missing or isinstance(error, NotImplementedError)
