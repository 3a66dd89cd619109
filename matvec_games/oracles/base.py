"""The one form that every accepted kind of operator is adapted to."""

import copy
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._types import Array, Matrix, Vector
from .memory import Memory
from .traits import Traits
from .views import RowView

COMPLEX_QUERY = "the vector is complex; multiply its real and imaginary parts in turn"
USE_REAL_FORM = "wrap it as matvec_games.real_form(A), which stacks the real and imaginary parts"


class Oracle(ABC):
    """A tidy oracle: it leaves its input alone and answers with fresh, flat float64 arrays.

    Each field of `traits` can also be read as an attribute.
    """

    traits: Traits
    adjoint_advice = (
        "Make rmatvec the exact transpose of matvec; both must be linear, "
        "and stay the same during the run. If they match only roughly, as a projector and its "
        "back-projector may, declare by how much with as_oracle(A, noise=...), as a number"
    )
    """What to tell the user if the two products do not match."""
    remembered: Memory | None = None
    """Earlier products of the matrix whose rows, times `remembered_signs`, are this one's."""
    remembered_signs: Vector | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.traits.shape

    def __getattr__(self, name: str) -> Any:
        if name in Traits.__dataclass_fields__:
            return getattr(self.traits, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "traits" not in state:  # pickled by version 0.1, which held them one by one
            held = {name: state.pop(name) for name in Traits.__dataclass_fields__ if name in state}
            state["traits"] = replace(self._plain_traits(held["shape"]), **held)
        self.__dict__.update(state)

    @classmethod
    def _plain_traits(cls, shape: tuple[int, int]) -> Traits:
        """What every oracle of this class offers."""
        return Traits(shape)

    def declaring(self, **traits: Any) -> Self:
        """The same products, under other traits."""
        other = copy.copy(self)
        other.traits = replace(self.traits, **traits)
        return other

    def remembering(self, memory: Memory) -> Self:
        other = copy.copy(self)
        other.remembered, other.remembered_signs = memory, None
        return other

    def in_use(self) -> AbstractContextManager[object]:
        """Entered for the length of a solve, to hold whatever the products need."""
        return nullcontext()

    @abstractmethod
    def matvec(self, x: Vector) -> Vector: ...

    @abstractmethod
    def rmatvec(self, y: Vector) -> Vector: ...

    def matmat(self, X: Array) -> Array:
        return np.column_stack([self.matvec(np.ascontiguousarray(x)) for x in X.T])

    def rmatmat(self, Y: Array) -> Array:
        return np.column_stack([self.rmatvec(np.ascontiguousarray(y)) for y in Y.T])

    def row_view(self) -> RowView:
        raise NotImplementedError

    def column_view(self) -> RowView:
        raise NotImplementedError

    def entries(self) -> Any:
        """The `KernelOracle` itself, without any signs."""
        raise NotImplementedError


def require_matrix_shape(shape: Matrix) -> tuple[int, int]:
    try:
        n, d = (int(size) for size in shape)
    except (TypeError, ValueError):
        raise ValueError(
            f"A must have a 2-D shape (n, d), not {shape!r}; reshape a single row to (1, d)"
        ) from None
    if n < 1 or d < 1:
        raise ValueError(f"A is empty: its shape is {(n, d)}; give at least one row and column")
    return n, d


def require_real_dtype(dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise TypeError(f"A has complex entries; {USE_REAL_FORM}")
    if dtype.kind not in "biuf":
        raise TypeError(f"A must hold real numbers, not {dtype}; convert it to float")


def flat_vector(vector: Array, length: int) -> Vector:
    """Guard a compiled product, which checks no bounds, against a direct caller's mistake."""
    is_plain = type(vector) is np.ndarray and vector.dtype == np.float64
    if is_plain and vector.shape == (length,) and vector.flags.c_contiguous:
        return vector
    if np.iscomplexobj(vector):
        raise TypeError(COMPLEX_QUERY)
    flat = np.ascontiguousarray(vector, dtype=np.float64).reshape(-1)
    if flat.size != length:
        raise ValueError(f"expected a vector of shape ({length},), not {np.shape(vector)}")
    return flat
