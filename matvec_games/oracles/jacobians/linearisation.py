"""What both frameworks' Jacobians have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._types import Array, Vector
from ..conversion import as_numpy

_ROUNDINGS = 16  # by which two calls may differ, since a device may add in any order


class Linearisation(ABC):
    """`push` and `pull` take vectors as rows, and return their products as rows."""

    shape: tuple[int, int]
    is_coarse: bool
    """Whether an input or the output has fewer than 32 bits."""
    is_on_processor: bool

    @abstractmethod
    def unflatten(self, x: Vector) -> Any: ...

    @abstractmethod
    def push(self, rows: Array) -> Any: ...

    @abstractmethod
    def pull(self, rows: Array) -> Any: ...

    def matvec(self, x: Vector) -> Array:
        return self.matmat(x[:, None])

    def rmatvec(self, y: Vector) -> Array:
        return self.rmatmat(y[:, None])

    def matmat(self, X: Array) -> Array:
        return np.asarray(as_numpy(self.push(X.T))).T

    def rmatmat(self, Y: Array) -> Array:
        return np.asarray(as_numpy(self.pull(Y.T))).T


def require_repeatable(first: Any, second: Any, rounding: float) -> None:
    first, second = (np.asarray(as_numpy(values), np.float64) for values in (first, second))
    if not np.isfinite(first).all():
        raise ValueError("f(at) has NaN or infinity")
    allowed = (
        _ROUNDINGS * min(rounding, float(np.finfo(np.float32).eps)) * np.abs(first).max(initial=0)
    )
    if first.shape != second.shape or np.abs(first - second).max(initial=0) > allowed:
        raise ValueError(CHANGES)


CHANGES = (
    "f changes between calls, so it has no one Jacobian. Is dropout left on? "
    "Call model.eval(), or fix the random key"
)
NOT_REAL = "`at` and f(at) must hold only real floating-point tensors, and no plain numbers"
UNCONNECTED = "f(at) does not depend on `at`; build it from its argument, as functional_call does"
