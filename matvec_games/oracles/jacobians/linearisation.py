"""What both frameworks' Jacobians have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._types import Array, Vector
from ..conversion import as_numpy

Product = Callable[[Array], Any]
"""Takes vectors as rows, and returns their products as the rows of a tensor."""

FLOAT32_EPS = float(np.finfo(np.float32).eps)
_ROUNDINGS = 16  # by which two calls may differ, since a device may add in any order


class Linearisation(ABC):
    """J is what reverse mode gives, as in training. J @ x must be found to match it."""

    shape: tuple[int, int]
    eps: float
    """That of the coarsest dtype among the inputs and outputs."""
    is_on_processor: bool

    @abstractmethod
    def unflatten(self, x: Vector) -> Any: ...

    @abstractmethod
    def pull(self, rows: Array) -> Any:
        """The `Product` with J.T."""

    @abstractmethod
    def pushes(self) -> Iterator[tuple[str, Callable[[], Product]]]:
        """Each way to multiply by J, best first: its name, and a function that prepares it."""

    @abstractmethod
    def inner_eps(self) -> float:
        """That of the coarsest dtype that the backward pass is known to use."""

    def suspects(self) -> list[str]:
        """The names of the operations in f whose derivatives are the user's own."""
        return []


def require_repeatable(first: Any, second: Any, eps: float) -> None:
    first, second = (np.asarray(as_numpy(values), np.float64) for values in (first, second))
    if not np.isfinite(first).all():
        raise ValueError("f(at) has NaN or infinity")
    allowed = _ROUNDINGS * min(eps, FLOAT32_EPS) * np.abs(first).max(initial=0)
    if first.shape != second.shape or np.abs(first - second).max(initial=0) > allowed:
        raise ValueError(CHANGES)


CHANGES = (
    "f changes between calls, so it has no one Jacobian. Is dropout left on, or another layer "
    "that learns as it runs? Call model.eval(), or fix the random key"
)
NOT_REAL = "`at` and f(at) must hold only real floating-point tensors, and no plain numbers"
UNCONNECTED = (
    "f(at) does not depend on `at`; build it from its argument, as functional_call does, "
    "and not wholly under no_grad"
)
